"""What drives the nodes: one process or Ray actors, under a coordinator."""
