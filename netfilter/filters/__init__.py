"""One node's inference, and the summaries of its belief."""
