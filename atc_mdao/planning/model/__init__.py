"""A case as arrays: the one model of demand and cost that every later step works with."""

from atc_mdao.planning.model.factory import FactoryModel, inverse
from atc_mdao.planning.model.line import EvaluatedDesign, Line
from atc_mdao.planning.model.market import MarketModel

__all__ = ["EvaluatedDesign", "FactoryModel", "Line", "MarketModel", "inverse"]
