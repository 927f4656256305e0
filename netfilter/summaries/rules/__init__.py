"""The rules by which a node combines its own tangent Gaussian with its neighbours'."""
