"""Whole numbers and catalogues, by branch and bound around the coordination."""
