"""What a node knows about the state: particles, Gaussians and mixtures."""
