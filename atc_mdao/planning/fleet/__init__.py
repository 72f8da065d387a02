"""The fleet programme: machines, the work on each and how much to sell, as one MILP."""

from atc_mdao.planning.fleet.candidates import Candidates, PricePoint, Variant
from atc_mdao.planning.fleet.programme import ProductionPlan, Stage, plan_production

__all__ = ["Candidates", "PricePoint", "ProductionPlan", "Stage", "Variant", "plan_production"]
