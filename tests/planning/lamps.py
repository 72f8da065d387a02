"""Seeded small cases that mix the market's settings and current products, solved by enumeration.

Nothing here uses the package. A lamp has a shade and may have a dimmer, which is a part of its
own. Every choice of drops, levels and fleet is tried on a grid of prices, and the best are
polished by SLSQP.
"""

from itertools import combinations, product
from pathlib import Path

import numpy as np
from scipy.optimize import lsq_linear, minimize

from .kettles import write_csv

SHADES, PRICES, POINTS = ("paper", "linen", "glass"), (10.0, 25.0, 40.0, 55.0), (20.0, 30.0, 45.0)
PROFILES = list(product(range(3), range(2)))
SHADE_COSTS, DIMMER_COST, BASE_COST = (0.0, 3.0, 7.0), 4.0, 5.0
# Seconds for the base and for a dimmer, and dollars a second.
SECONDS, RATE, MOST_MACHINES = (3.0, 2.0), 0.2, 4
PEOPLE, SIZE = 6, 2000


def tied(worths):
    """The nearest part-worths that never rise, as a start less non-negative falls."""
    steps = np.tril(np.ones((worths.size, worths.size)))
    most = [np.inf] + [0.0] * (worths.size - 1)
    return steps @ lsq_linear(steps, worths, (-np.inf, most), method="bvls").x


class Lamps:
    def __init__(self, seed):
        random = np.random.default_rng(seed)

        def sometimes(chance=0.5):
            return bool(random.uniform() < chance)

        self.factory, self.falling, self.points = seed % 2 == 1, sometimes(), sometimes(0.25)
        self.exponent = random.choice([1.0, 0.7, 1.4])
        self.similarity = random.choice([0.0, 0.3, 0.5, 0.9])
        self.kept = random.choice([1.0, 0.8])
        self.by_shade = random.normal([0, 0.4, 0.9], 0.8, (PEOPLE, 3))
        self.by_dimmer = random.normal(0.5, 0.7, PEOPLE)
        self.by_price = -random.normal(1.6, 1.1, (PEOPLE, 4)).cumsum(axis=1)
        self.none = random.normal(-2.5, 0.7, PEOPLE)
        self.weights = random.dirichlet(np.full(PEOPLE, 3.0))
        self.rivals = [(PROFILES[random.integers(6)], float(random.integers(18, 45))) for _ in "ab"]
        self.elsewhere = [((1, 0), 33.0)] if sometimes(0.25) else []
        self.current = [
            (PROFILES[number], float(random.integers(12, 42)), sometimes(), sometimes(0.6))
            for number in random.choice(6, random.choice([0, 1, 2, 2]), replace=False)
        ]
        self.products = int(
            random.integers(0 if self.current else 1, 4 - max(len(self.current), 1))
        )
        today = len(self.current) + len(self.elsewhere) + len(self.rivals)
        self.shares = None
        if sometimes(0.6):
            self.shares = random.dirichlet(np.full(today, 4.0)) * random.choice([1.0, 0.6])
        self.investment, self.owned = float(random.integers(500, 3000)), int(sometimes())
        self.tooling = random.integers(0, 900, 2) * float(self.factory)
        self.hours = round(random.uniform(0.3, 1.0), 2)
        self._prices = (
            np.array([tied(row) for row in self.by_price]) if self.falling else self.by_price
        )
        self.constants = self._calibrated() if self.shares is not None else np.zeros(today)

    def write(self, folder="lamps"):
        folder = Path(folder)
        folder.mkdir(exist_ok=True)
        shares = iter([""] * 9 if self.shares is None else self.shares.tolist())

        def cells(profile, price):
            return [SHADES[profile[0]], ("no", "yes")[profile[1]], price, next(shares)]

        columns = ["product", "shade", "dimmer", "price", "share"]
        current = [
            [f"Old {n}", *cells(profile, price), *(("no", "yes")[x] for x in flags)]
            for n, (profile, price, *flags) in enumerate(self.current)
        ]
        others = [["Bought in", *cells(*offer), 14, "ours"] for offer in self.elsewhere]
        others += [[f"Rival {n}", *cells(*offer), "", ""] for n, offer in enumerate(self.rivals)]
        header = ["weight", "none", *(f"shade={x}" for x in SHADES), "dimmer=no", "dimmer=yes"]
        people = [self.weights, self.none, self.by_shade, np.zeros(PEOPLE), self.by_dimmer]
        tables = {
            "partworths": [
                [*header, *(f"price={x:g}" for x in PRICES)],
                *np.column_stack([*people, self.by_price]).tolist(),
            ],
            "current": [[*columns, "reprice", "drop"], *current],
            "competitors": [[*columns, "unit_cost", "firm"], *others],
            "levels": [
                ["attribute", "level", "cost", "part"],
                *(["shade", x, cost, ""] for x, cost in zip(SHADES, SHADE_COSTS, strict=True)),
                ["dimmer", "no", 0, ""],
                ["dimmer", "yes", DIMMER_COST, "dimmer" if self.factory else ""],
                *(["price", x, 0, ""] for x in POINTS if self.points),
            ],
            "machines": [
                ["machine", "machine_rate", "operator_rate", "investment", "owned", "max_count"],
                ["Bench", 3600 * RATE, 0, self.investment, self.owned, MOST_MACHINES],
            ],
            "parts": [["part", "per_product", "material_cost"], ["base", 1, 0], ["dimmer", 1, 0]],
            "operations": [
                ["part", "operation", "tooling_cost"],
                *zip(["base", "dimmer"], ["fit"] * 2, self.tooling, strict=True),
            ],
            "seconds": [
                ["part", "operation", "Bench"],
                *zip(["base", "dimmer"], ["fit"] * 2, SECONDS, strict=True),
            ],
        }
        for name, rows in tables.items():
            write_csv(folder / f"{name}.csv", rows[0], rows[1:])
        lines = [
            f'[line]\nproducts = {self.products}\nlevels = "levels.csv"\nunit_cost = {BASE_COST}',
            'current = "current.csv"' if self.current else "",
            f'[market]\nsize = {SIZE}\npartworths = "partworths.csv"\ninterpolation = "linear"',
            f'competitors = "competitors.csv"\nretailer_margin = {1 - self.kept:.2f}',
            f"falling_price = {str(self.falling).lower()}\nexponent = {self.exponent}",
            f"similarity = {self.similarity}",
        ]
        if self.factory:
            lines.append(f"[factory]\nhours_per_period = {self.hours}")
            lines += [f'{x} = "{x}.csv"' for x in ("machines", "parts", "operations", "seconds")]
        (folder / "case.toml").write_text("\n".join(lines))
        return folder

    def utility(self, profile, price):
        """Return utilities shaped (..., people), for any array of prices."""
        by_price = np.stack([np.interp(price, PRICES, row) for row in self._prices], axis=-1)
        return self.exponent * (
            self.by_shade[:, profile[0]] + profile[1] * self.by_dimmer + by_price
        )

    def nested_shares(self, ours, rivals):
        """Return the shares of our products and then of the rivals, along the first axis."""
        scale, odds = 1 - self.similarity, np.exp(np.array(ours) / (1 - self.similarity))
        nest = odds.sum(axis=0) ** scale if len(ours) else 0.0
        total = nest + np.exp(rivals).sum(axis=0) + np.exp(self.exponent * self.none)
        chosen = [x / odds.sum(axis=0) * nest for x in odds] + list(np.exp(rivals))
        return np.array([x / total @ self.weights for x in chosen])

    def today_shares(self, constants):
        offers = [(x[0], x[1]) for x in (*self.current, *self.elsewhere, *self.rivals)]
        utilities = np.array([self.utility(*offer) for offer in offers]) + constants[:, None]
        return self.nested_shares(utilities[:-2], utilities[-2:])

    def wanted_shares(self):
        of_sales = np.isclose(self.shares.sum(), 1)
        return self.shares * (self.today_shares(0 * self.shares).sum() if of_sales else 1)

    def _calibrated(self):
        constants, wanted = np.zeros(self.shares.size), self.wanted_shares()
        damping = np.where(np.arange(wanted.size) < wanted.size - 2, 1 - self.similarity, 1)
        while np.abs(misses := np.log(wanted / self.today_shares(constants))).max() > 1e-11:
            constants += damping * misses
        return constants

    def demand(self, slots, profiles, prices):
        """Return the line's demand and the margin of the product made elsewhere.

        ``slots`` are the current products that are in it, and come first.
        """
        count, ours = len(self.current), self.constants[:-2]
        constants = [
            *self.constants[list(slots)],
            *[(ours if ours.size else self.constants).mean()] * 3,
        ]
        line = [
            self.utility(*x) + c
            for x, c in zip(zip(profiles, prices, strict=True), constants, strict=False)
        ]
        line += [self.utility(*x) + self.constants[count] for x in self.elsewhere]
        rivals = [
            self.utility(*x) + c for x, c in zip(self.rivals, self.constants[-2:], strict=True)
        ]
        sold = SIZE * self.nested_shares(np.broadcast_arrays(*line), np.array(rivals))
        elsewhere = sold[len(profiles)] * (self.kept * 33 - 14) if self.elsewhere else 0.0
        return sold[: len(profiles)], elsewhere

    def figures(self, profiles):
        """Return each product's running cost, its seconds, and its cost on fractional machines."""
        shade, dimmer = np.reshape(profiles, (-1, 2)).astype(int).T
        seconds = (SECONDS[0] + dimmer * SECONDS[1]) * self.factory
        cost = BASE_COST + np.array(SHADE_COSTS)[shade] + dimmer * DIMMER_COST + RATE * seconds
        return cost, seconds, cost + seconds * self.investment / (3600 * self.hours)

    def earned(self, slots, profiles, prices, machines):
        """Return the profit before tooling, for prices shaped (products, trials)."""
        demand, profit = self.demand(slots, profiles, prices)
        cost, seconds, full_cost = (x[:, None] for x in self.figures(profiles))
        margins = self.kept * prices - cost
        obliged = (self.kept * prices < full_cost) & (np.arange(len(prices)) < len(slots))[:, None]
        demand = np.where(obliged | (margins > 0), demand, 0.0)
        if not self.factory:
            return profit + (margins * demand).sum(axis=0)
        left, trials = (
            np.full(prices.shape[1], 3600 * self.hours * machines),
            range(prices.shape[1]),
        )
        for j in np.argsort(np.where(obliged, -np.inf, -margins / seconds), axis=0):
            made = np.minimum(demand[j, trials], left / seconds[j, 0])
            unserved = obliged[j, trials] & (made < demand[j, trials]) & (machines < MOST_MACHINES)
            profit = np.where(unserved, -np.inf, profit + made * margins[j, trials])
            left = left - made * seconds[j, 0]
        return profit - self.investment * (machines - self.owned)

    def fleets(self):
        return range(self.owned, MOST_MACHINES + 1) if self.factory else [0]

    def today_profit(self):
        profiles, prices = [x[0] for x in self.current], np.array([[x[1]] for x in self.current])
        slots = range(len(profiles))
        return max(self.earned(slots, profiles, prices, n).item() for n in self.fleets())

    def _price_options(self, slots, count):
        grid = POINTS if self.points else np.linspace(10, 55, 19)
        held = [self.current[slot][1:3] for slot in slots]
        return [[price, *grid] if free else [price] for price, free in held] + [grid] * count

    def best_profit(self, count):
        """Return the most that a line with so many new products earns."""
        free, found = [x for x in PROFILES if x not in [x[0] for x in self.current]], []
        for kept in product(*([True, False] if x[3] else [True] for x in self.current)):
            slots = np.flatnonzero(kept).tolist()
            options = self._price_options(slots, count)
            if not options:
                found.append((float(self.demand([], [], [])[1]), 0.0, None))
                continue
            prices = np.reshape(np.meshgrid(*options), (len(options), -1))
            for new, machines in product(combinations(free, count), self.fleets()):
                profiles = [*(self.current[slot][0] for slot in slots), *new]
                tooling = sum(self.tooling @ (1, dimmer) for _, dimmer in new)
                profits = self.earned(slots, profiles, prices, machines) - tooling
                for trial in np.argsort(-profits)[:2]:
                    start = slots, profiles, prices[:, trial], machines, options
                    found.append((profits[trial], tooling, start))
        found.sort(key=lambda x: -x[0])
        if self.points:
            return found[0][0]
        polished = (self._polished(*start) - tooling for _, tooling, start in found[:16] if start)
        return max([found[0][0], *polished])

    def _polished(self, slots, profiles, prices, machines, options):
        bounds, count = [(min(x), max(x)) for x in options], len(prices)

        def profit(prices):
            return self.earned(slots, profiles, prices[:, None], machines).item()

        def demand(x):
            return self.demand(slots, profiles, x[:count])

        if self.factory:
            # With volumes as variables, a full machine is a smooth constraint and not a ridge.
            cost, seconds, _ = self.figures(profiles)
            room = [
                {"type": "ineq", "fun": lambda x: demand(x)[0] / 100 - x[count:]},
                {"type": "ineq", "fun": lambda x: 36 * self.hours * machines - seconds @ x[count:]},
            ]
            x = minimize(
                lambda x: -x[count:] @ (self.kept * x[:count] - cost) - demand(x)[1] / 100,
                np.append(prices, demand(prices)[0] / 100),
                method="SLSQP",
                bounds=bounds + [(0, None)] * count,
                constraints=room,
                options={"ftol": 1e-9},
            ).x[:count]
            prices = max(prices, x, key=profit)
        with np.errstate(invalid="ignore"):
            options = {"xatol": 1e-3, "fatol": 1e-2}
            best = minimize(
                lambda x: -profit(x), prices, method="Nelder-Mead", bounds=bounds, options=options
            )
        return -best.fun
