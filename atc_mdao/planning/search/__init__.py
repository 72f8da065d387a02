"""A seeded multi-start search for the local optima of a line, with products at marginal cost."""

from atc_mdao.planning.search.ascent import Optimum
from atc_mdao.planning.search.multistart import Found, LineSearch, Shortlist

__all__ = ["Found", "LineSearch", "Optimum", "Shortlist"]
