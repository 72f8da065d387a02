"""Solving one subproblem for given targets, multipliers and weights."""
