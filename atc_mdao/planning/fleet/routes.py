"""Decides which machines each product may use while it is coordinated."""

import numpy as np

from atc_mdao.planning.fleet import ProductionPlan, Stage
from atc_mdao.planning.fleet.settings import FLEET
from atc_mdao.planning.model import FactoryModel


def permitted_routes(factory: FactoryModel, plan: ProductionPlan, stage: Stage) -> np.ndarray:
    """Return the routes in use, and any other that costs nothing to keep open.

    A permitted machine limits the design whether or not it gets work, and takes set-up time.
    """
    permitted = plan.units > 0
    free_to_open = (factory.setup_seconds == 0)[:, None]
    for routes, design in zip(permitted, plan.line.designs, strict=True):
        able = roomy = factory.possible
        if stage is not Stage.UNLIMITED:
            able = factory.capable(design.needs)
            grown = np.where(factory.need_varies, FLEET.room_to_grow, 1.0) * design.needs
            roomy = able & factory.capable(np.minimum(grown, factory.limits_of(routes)))
        if stage is Stage.WHOLE:
            able = able & (factory.owned + plan.bought > 0)
        routes |= able & roomy & free_to_open
        routes |= factory.cheapest(design, able & free_to_open) & ~routes.any(axis=1, keepdims=True)
        if stage is Stage.CAPABLE and (unfit := ~routes.any(axis=1, keepdims=True)).any():
            # A design that no search has fitted to the machines has to shrink.
            routes |= unfit & factory.roomiest(design)
    return permitted
