"""Decides which machines each product may use while it is coordinated."""

import numpy as np

from atc_mdao.planning.fleet import ProductionPlan, Stage
from atc_mdao.planning.fleet.settings import FLEET
from atc_mdao.planning.model import FactoryModel


def permitted_routes(factory: FactoryModel, plan: ProductionPlan, stage: Stage) -> np.ndarray:
    """Return the routes in use in each scenario, and any other that costs nothing to keep open.

    A permitted machine limits the design whether or not it gets work, and takes set-up time.
    Only the machines of the plan's fleet are carried: the programme prices the others in.
    """
    permitted = plan.units > 0
    carried = plan.fleet(factory)[:, None] > 0
    for slot in plan.line.offered:
        design = plan.line.designs[slot]
        needed = (design.per_product > 0)[:, None]
        free_to_open = (factory.setup_seconds == 0)[:, None] & needed
        able = roomy = factory.possible
        if stage is not Stage.UNLIMITED:
            able = factory.capable(design.needs)
            grown = np.where(factory.need_varies, FLEET.room_to_grow, 1.0) * design.needs
            held = factory.limits_of(np.any(permitted[:, slot], axis=0))
            roomy = able & factory.capable(np.minimum(grown, held))
        for routes, there in zip(permitted[:, slot], carried, strict=True):
            routes |= roomy & there & free_to_open
            usable = able & free_to_open & (there | (stage is not Stage.WHOLE))
            routes |= factory.cheapest(design, usable) & ~routes.any(axis=1, keepdims=True)
            unfit = needed & ~routes.any(axis=1, keepdims=True)
            if stage is Stage.CAPABLE and unfit.any():
                # A design that no search has fitted to the machines has to shrink.
                routes |= unfit & factory.roomiest(design)
    return permitted
