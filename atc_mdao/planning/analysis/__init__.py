"""A board's questions about a plan: how sure it is, what earns it, and what else might be done."""
