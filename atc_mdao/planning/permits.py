"""Decides which machines each product may use while it is coordinated."""

import numpy as np

from atc_mdao.planning.fleet import Arrangement, Stage
from atc_mdao.planning.shop import Shop

_ROOM_TO_GROW = 1.05


def permitted_routes(shop: Shop, arrangement: Arrangement, stage: Stage) -> np.ndarray:
    """Return the routes in use, and any other that costs nothing to keep open.

    A permitted machine limits the design whether or not it gets work, and takes set-up time.
    """
    permitted = arrangement.units > 0
    free_to_open = (shop.setup_seconds == 0)[:, None]
    for routes, concept in zip(permitted, arrangement.line.concepts, strict=True):
        able = roomy = shop.possible
        if stage is not Stage.UNLIMITED:
            able = shop.capable(concept.needs)
            grown = np.where(shop.need_varies, _ROOM_TO_GROW, 1.0) * concept.needs
            roomy = able & shop.capable(np.minimum(grown, shop.limits_of(routes)))
        if stage is Stage.WHOLE:
            able = able & (shop.owned + arrangement.bought > 0)
        routes |= able & roomy & free_to_open
        routes |= shop.cheapest(concept, able & free_to_open) & ~routes.any(axis=1, keepdims=True)
    return permitted
