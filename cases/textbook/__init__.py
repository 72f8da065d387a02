"""Five decomposition problems from the literature, each a short run script."""
