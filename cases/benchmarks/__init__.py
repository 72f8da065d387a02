"""Measurements of speed and of evaluation counts."""
