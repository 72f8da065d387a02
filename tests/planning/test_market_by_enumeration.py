"""The market's settings and current products together, against an independent enumeration."""

import pytest

from .lamps import Lamps
from .pans import plan, seeds


@pytest.mark.parametrize("seed", seeds(0, 3, 4, 5, 16))
def test_the_plan_is_the_best_line(seed):
    lamps = Lamps(seed)
    study = plan(lamps.write())
    assert study.audit.ok
    new = sum(not product.current for product in study.plan.products)
    assert study.profit == pytest.approx(lamps.best_profit(new), rel=1e-4)
    if new < lamps.products:
        assert study.profit > lamps.best_profit(lamps.products)
    if lamps.current:
        assert study.today_profit == pytest.approx(lamps.today_profit(), rel=1e-7)
        assert study.profit >= study.today_profit
