"""Subproblems of which only values are used: their noise, differences and curvature."""
