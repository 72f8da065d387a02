"""Derives subproblems and links from an ordinary model that has been set up."""
