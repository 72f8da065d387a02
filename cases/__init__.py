"""Runnable studies with their data."""
