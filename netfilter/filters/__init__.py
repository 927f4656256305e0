"""How one node absorbs measurements."""
