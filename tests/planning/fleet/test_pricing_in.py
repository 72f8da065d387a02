"""A programme that prices machines in, against the one that carries them all."""

import numpy as np
import pytest

from atc_mdao import load_case
from atc_mdao.planning.fleet import Candidates, Stage, plan_production, programme
from atc_mdao.planning.fleet.settings import FleetSettings
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent

from ..pans import write_case


def write_factory(seed):
    """Thirty presses and three operations. Some cases have a budget, set-ups or a press owned."""
    random = np.random.default_rng(seed)
    machines = [
        {
            "machine": f"press {m}",
            "bed_width": random.uniform(5, 14),
            "force": random.uniform(10, 100),
            "strokes_per_min": random.uniform(20, 120),
            "machine_rate": random.uniform(20, 400),
            "investment": random.uniform(100, 1500),
            "max_count": random.integers(1, 4),
            "owned": int(m == 0 and seed % 2),
        }
        for m in range(30)
    ]
    operations = [
        {"operation": f"step {n}", "force": force, "setup_hours": 0.05 * (seed % 3 == 1)}
        for n, force in enumerate((15, 40, 70))
    ]
    budget = "capital_budget = 1200" * (seed % 4 == 2)
    size = random.integers(500, 4000)
    return write_case("pans", machines, operations, products=2, size=size, factory=budget)


@pytest.mark.parametrize("seed", range(6))
def test_pricing_machines_in_gives_the_same_optimum(seed, monkeypatch):
    ascent = BlockAscent(load_case(write_factory(seed)))
    designs = tuple(ascent.designer.evaluate(np.array([width])) for width in (6.0, 9.0))
    candidates = Candidates.fixed(ascent.market, Line(designs, np.array([21.0, 24.0])))

    def profits():
        relaxed = plan_production(ascent.factory, candidates, Stage.CAPABLE)
        best = plan_production(ascent.factory, candidates, Stage.WHOLE)
        second = plan_production(ascent.factory, candidates, Stage.WHOLE, excluded=[best.bought])
        return relaxed.profit, best.profit, second.profit

    priced_in = profits()
    monkeypatch.setattr(programme, "FLEET", FleetSettings(always_carried=30))
    assert priced_in == pytest.approx(profits(), rel=1e-7)
    assert priced_in[1] > 0
