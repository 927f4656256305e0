"""What each node measures."""
