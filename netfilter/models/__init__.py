"""How the state moves and what a sensor sees."""
