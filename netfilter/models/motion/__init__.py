"""How the state moves from one step to the next."""
