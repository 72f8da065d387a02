"""The ExplicitComponents of the product line model, each with analytic partials."""

from atc_mdao.components.capability import Capability
from atc_mdao.components.capacity import Capacity
from atc_mdao.components.demand import Demand
from atc_mdao.components.machine_cost import MachineCost
from atc_mdao.components.profit import Profit
from atc_mdao.components.scale_geometry import ScaleGeometry
from atc_mdao.components.workload import Workload

__all__ = ["Capability", "Capacity", "Demand", "MachineCost", "Profit", "ScaleGeometry", "Workload"]
