"""A seeded multi-start search for the local optima of a line, with products at marginal cost."""

from atc_mdao.planning.search.multistart import Optimum, Search, Shortlist

__all__ = ["Optimum", "Search", "Shortlist"]
