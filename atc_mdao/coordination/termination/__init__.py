"""When to stop: the KKT residuals, the optimality test and the diagnoses."""
