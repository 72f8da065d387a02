"""The planner's fleet against every fleet, each optimised by plain SciPy."""

from itertools import product

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import LinearConstraint, minimize
from scipy.special import softmax

from ..pans import plan, seeds, write_case

AREAS, PRICES = np.array([10.0, 14, 18]), np.array([10.0, 25, 40])
FORCES, STROKES = np.array([50, 15]), np.array([2, 1])
MOST = 2


class Generated:
    """Two pans, eight respondents, two operations and three presses of which two may be had."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.size = round(random.uniform(500, 2500))
        self.none = random.normal(-4.5, 1, 8)
        self.by_area = -(((AREAS - random.uniform(10, 22, (8, 1))) / 4) ** 2)
        self.by_price = -random.uniform(0.15, 0.3, (8, 1)) * PRICES
        self.beds = np.array([random.uniform(6, 9), random.uniform(6, 9), 30])
        self.forces = np.array([random.choice([20, 60]), 60, 90])
        self.speeds = random.uniform(25, 70, 3)
        self.rates = random.uniform(50, 400, 3)
        self.investments = random.uniform([200, 400, 900], [700, 1200, 2500])
        self.seconds = STROKES[:, None] * 60 / self.speeds + 1
        self.area_utility = CubicSpline(AREAS, self.by_area.T, bc_type="natural")
        self.price_utility = CubicSpline(PRICES, self.by_price.T, bc_type="natural")

    def write(self):
        header = ["none", *(f"area={x:g}" for x in AREAS), *(f"price={x:g}" for x in PRICES)]
        rows = [header, *np.column_stack([self.none, self.by_area, self.by_price])]
        machines = [
            {
                "machine": str(m),
                "bed_width": self.beds[m],
                "force": self.forces[m],
                "strokes_per_min": self.speeds[m],
                "machine_rate": self.rates[m],
                "operator_rate": 0,
                "investment": self.investments[m],
                "max_count": MOST,
            }
            for m in range(3)
        ]
        return write_case(
            products=2,
            size=self.size,
            machines=machines,
            operations=[
                {"operation": f"step_{n}", "force": FORCES[n], "strokes": STROKES[n]}
                for n in range(2)
            ],
            outputs=["pan_material_cost = width**2 / 20"],
            files={"partworths.csv": "".join(",".join(map(str, row)) + "\n" for row in rows)},
        )

    def best(self):
        """Return the best profit and its fleet."""
        found = [(0.0, (0, 0, 0))]
        fleets = sorted(product(range(MOST + 1), repeat=3), key=self.investments.__matmul__)
        ceiling = self.margin(np.full(3, MOST))
        for fleet in fleets[1:]:
            if ceiling - self.investments @ fleet > max(found)[0]:
                found.append((self.margin(np.array(fleet)) - self.investments @ fleet, fleet))
        return max(found)

    def margin(self, fleet):
        """Return the most that a fleet earns, trying each bed as each product's greatest width."""
        beds = self.beds[(fleet > 0) & (self.forces >= FORCES.max())]
        beds = sorted({*beds, *(bed for bed in self.beds[fleet > 0] if np.any(bed < beds))})
        return max(
            (
                self.solve(fleet, np.array(widest), np.array(start))
                for widest in product(beds, repeat=2)
                if widest[0] <= widest[1]
                for start in ([5.5, 9], [9, 9], [9, 6], [6.5, 7])
            ),
            default=0.0,
        )

    def solve(self, fleet, widest, start):
        """Optimise widths, prices, and each product's work on each machine as a market share."""
        able = (self.beds >= widest[:, None, None]) & (self.forces >= FORCES[:, None]) & (fleet > 0)
        work = np.eye(able.size)[able.ravel()].reshape(-1, *able.shape)
        made = np.vstack([np.zeros((4, 2, 2)), work.sum(axis=3)])
        times = np.vstack([np.zeros((4, 3)), self.size * (work * self.seconds).sum(axis=(1, 2))])

        def loss(x):
            margins = 10 * x[2:4] - x[:2] ** 2 / 20
            return (x @ times @ self.rates / 3600 / self.size - x @ made[..., 0] @ margins) / 10

        def unserved(x):
            utilities = self.area_utility(2 * x[:2]) + self.price_utility(10 * x[2:4])
            shares = softmax(np.vstack([utilities, self.none]), axis=0)[:2].mean(axis=1)
            return shares - x @ made[..., 0]

        widest = np.minimum(widest, 9)
        best = minimize(
            loss,
            [*np.minimum(start, widest), 2, 2, *[0.1] * len(work)],
            method="SLSQP",
            bounds=[(5, widest[0]), (5, widest[1]), (1, 4), (1, 4), *[(0, 1)] * len(work)],
            constraints=[
                {"type": "ineq", "fun": unserved},
                LinearConstraint((made[..., 0] - made[..., 1]).T, 0, 0),
                LinearConstraint(times.T[fleet > 0] / 3600, ub=fleet[fleet > 0]),
            ],
            options={"ftol": 1e-10},
        )
        return -10 * self.size * best.fun if best.success else 0.0


# With the seeds 10 and 46, the best fleet has a full press of one kind and spare time on another.
@pytest.mark.parametrize("seed", seeds(3, 46))
def test_the_fleet_is_the_best_of_all_fleets(seed):
    case = Generated(seed)
    profit, fleet = case.best()
    study = plan(case.write())
    assert study.profit == pytest.approx(profit, rel=1e-5)
    assert tuple(study.plan.machines.get(str(m), 0) for m in range(3)) == fleet
