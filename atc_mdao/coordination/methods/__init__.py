"""Coordination methods: rules for the multipliers and weights between sweeps."""
