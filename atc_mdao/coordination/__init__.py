"""Analytical target cascading for any OpenMDAO model. Knows nothing of products."""
