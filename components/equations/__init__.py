"""Demand and cost in plain NumPy, which the components, the search and the programme all call."""
