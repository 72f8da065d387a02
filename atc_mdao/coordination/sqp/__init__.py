"""Trust-region SQP, for one subproblem or for the whole. Plain NumPy, and sparse."""
