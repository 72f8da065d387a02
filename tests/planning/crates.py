"""Seeded small cases with a design and shared parts, and their optima by brute force.

Nothing here uses the package. A crate's width defines its base, and its height its side. One type
of press makes both. Every sharing, choice of levels and course of the fleet is tried, and for each
SLSQP sets the designs, prices and volumes.
"""

from itertools import combinations_with_replacement, product
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import softmax

from .kettles import write_csv

PARTS = "base", "side"
# Width, height and price.
LOWEST, HIGHEST = np.array([2.0, 1.0, 10.0]), np.array([6.0, 4.0, 50.0])
SURVEYED = {"floor": [4, 20, 36], "depth": [1, 2.5, 4]}
HOURS, SECONDS, RATE, PAINT, DISCOUNT = 1.0, (3.0, 2.0), 360.0, 1.5, 0.1
# Name, floor, depth, price, unit cost and firm.
RIVALS = [
    ("A1", 9, 1.5, 20, 8, "A"),
    ("A2", 30, 3.5, 34, 15, "A"),
    ("B", 16, 2, 24, 10, "B"),
    ("Old", 20, 3, 30, 12, "ours"),
]
# SLSQP's first step is the gradient, and in these units is short enough to stay near its start.
MONEY = 100.0
OUTLOOK = [(1, "", 1, 0.6), (2, "slump", 0.4, 0.5), (2, "boom", 0.6, 2.2)]

PLUGIN = """\
import openmdao.api as om


class Crate(om.Group):
    part_variables = {"base": ["width"], "side": ["height"]}

    def setup(self):
        formulas = [
            "floor = width**2",
            "depth = height",
            "base_material_cost = 0.15 * width**2",
            "side_material_cost = 0.3 * width * height",
            "slack = width - height",
        ]
        self.add_subsystem("shape", om.ExecComp(formulas, width=4.0, height=2.0), promotes=["*"])
        self.add_design_var("width", lower=2, upper=6)
        self.add_design_var("height", lower=1, upper=4)
        self.add_constraint("slack", lower=0)
"""


def with_slopes(function):
    """Return ``fun`` and ``jac`` for a function of many points at once, by central differences."""
    known = {}

    def rows(x):
        if x.tobytes() not in known:
            known.clear()
            steps = 1e-5 * np.eye(x.size)
            known[x.tobytes()] = function(np.vstack([x, x + steps, x - steps]))
        return known[x.tobytes()]

    return lambda x: rows(x)[0], lambda x: np.subtract(*np.split(rows(x)[1:], 2)).T / 2e-5


class Crates:
    """``shared`` is the case's ``shared_parts``. With ``paint``, that is a level to choose."""

    def __init__(self, seed, shared=(), products=2, outlook=False, respond=False, paint=False):
        random = np.random.default_rng(seed)
        self.shared, self.products, self.respond, self.paint = shared, products, respond, paint
        self.size = round(random.uniform(1500, 4000))
        self.outlook = OUTLOOK if outlook else [(1, "", 1, 1)]
        self.worths = {}
        for name in SURVEYED:
            ideal = random.uniform(0, 1, 10)
            self.worths[name] = (
                -random.uniform(8, 20) * (np.linspace(0, 1, 3)[:, None] - ideal) ** 2
            )
        self.curves = [
            CubicSpline(levels, self.worths[name], bc_type="natural")
            for name, levels in SURVEYED.items()
        ]
        self.painted, self.slope = random.normal(0.2, 0.8, 10), random.uniform(0.12, 0.2, 10)
        self.none = random.normal(-6, 0.5, 10)
        self.tooling = (self.size * 10 ** random.uniform(-2, -0.5, 2)).round()
        self.investment = round(random.uniform(500, 2500))
        # In a scenario that is short of time, a set-up could make it pay to skip a product.
        self.setup = np.zeros(2) if outlook else random.uniform(0, 0.04, 2).round(3)

    def write(self, folder="crates"):
        folder = Path(folder)
        folder.mkdir(exist_ok=True)
        columns = {"none": self.none} | {f"price={p}": -self.slope * p for p in (10, 50)}
        for name, levels in SURVEYED.items():
            columns |= {f"{name}={x}": v for x, v in zip(levels, self.worths[name], strict=True)}
        columns |= {"paint=no": 0 * self.painted, "paint=yes": self.painted}
        tables = {
            "partworths": [list(columns), *np.transpose(list(columns.values())).tolist()],
            "competitors": [
                ["product", *SURVEYED, "price", "unit_cost", "firm", "paint"],
                *([*row, "no"] for row in RIVALS),
            ],
            "outlook": [
                ["period", "scenario", "probability", "size"],
                *([*row[:3], row[3] * self.size] for row in self.outlook),
            ],
            "levels": [["attribute", "level", "cost"], ["paint", "no", 0], ["paint", "yes", PAINT]],
            "machines": [
                ["machine", "machine_rate", "operator_rate", "investment", "max_count"],
                ["Press", RATE, 0, self.investment, 4],
            ],
            "parts": [["part", "per_product", "material_cost"], *([x, 1, ""] for x in PARTS)],
            "operations": [
                ["part", "operation", "tooling_cost", "setup_hours"],
                *zip(PARTS, ["form"] * 2, self.tooling, self.setup, strict=True),
            ],
            "seconds": [
                ["part", "operation", "Press"],
                *zip(PARTS, ["form"] * 2, SECONDS, strict=True),
            ],
        }
        for name, (header, *rows) in tables.items():
            write_csv(folder / f"{name}.csv", header, rows)
        (folder / "design.py").write_text(PLUGIN)
        keys, several = {x: f'{x} = "{x}.csv"' for x in tables}, len(self.outlook) > 1
        lines = [
            "[line]",
            f"products = {self.products}",
            'design = "design.py:Crate"',
            f"shared_parts = {self.shared if self.shared == 'choose' else list(self.shared)!r}",
            keys["levels"] if self.paint else 'fixed = {paint = "no"}',
            "[market]",
            keys["outlook"] if several else f"size = {self.size}",
            *map(keys.get, ("partworths", "competitors")),
            f"competitors_respond = {str(self.respond).lower()}",
            "[factory]",
            *map(keys.get, ("machines", "parts", "operations", "seconds")),
            f"hours_per_period = {HOURS}",
            f"discount_rate = {DISCOUNT}" * several,
        ]
        (folder / "case.toml").write_text("\n".join(lines))
        return folder

    def market(self, width, height, price, painted):
        """Return our shares, and then all the rivals' shares and prices, for rows of lines."""
        theirs = np.array([row[1:5] for row in RIVALS], float).T
        floor, depth, prices = (
            np.hstack([ours, np.tile(own, (len(ours), 1))])
            for ours, own in zip((width**2, height, price), theirs, strict=False)
        )
        appeal = self.curves[0](floor) + self.curves[1](depth)
        appeal += np.outer([*painted, 0, 0, 0, 0], self.painted)
        none, costs = np.tile(self.none, (len(prices), 1, 1)), theirs[3, :3]
        for _ in range(500):
            utilities = np.hstack([appeal - prices[..., None] * self.slope, none])
            chosen = softmax(utilities, axis=1)[:, :-1]
            if not self.respond:
                break
            # Morrow and Skerlos's fixed point on the mark-ups.
            own, before = chosen[:, -4:-1], prices[:, -4:-1].copy()
            earned = [[1, 1, 0], [1, 1, 0], [0, 0, 1]] @ (own * (before - costs)[..., None])
            markup = (own * (1 + self.slope * earned)).sum(2) / (own * self.slope).sum(2)
            prices[:, -4:-1] = np.clip(costs + markup, LOWEST[2], HIGHEST[2])
            if np.abs(prices[:, -4:-1] - before).max() < 1e-7:
                break
        return *np.hsplit(chosen.mean(axis=2), [-4]), prices[:, -4:]

    def sharings(self):
        """Yield, for each part, the number of the one that each product has."""
        count = self.products
        every = product(range(count), repeat=count)
        partitions = {tuple(each.index(x) for x in each) for each in every}
        fixed = ([(0,) * count if part in self.shared else tuple(range(count))] for part in PARTS)
        yield from product(*[sorted(partitions)] * 2 if self.shared == "choose" else fixed)

    def solve(self, sharing, painted, start, course=None):
        """Return the most margin and its scaled point. Without a ``course``, time is unlimited."""
        count, (period, _, chance, multiple) = self.products, zip(*self.outlook, strict=True)
        weights = np.array(chance) / (1 + DISCOUNT) ** (np.array(period) - 1)
        setup = 3600 * self.setup @ [len(set(each)) for each in sharing]

        def rows(x):
            """Return the loss and each limit's room. Volumes are shares of a scenario's size."""
            places = x[:, : 3 * count].reshape(-1, 3, count).swapaxes(0, 1)
            width, height, price = (LOWEST + (HIGHEST - LOWEST) * places.T).T
            width, height = width[:, sharing[0]], height[:, sharing[1]]
            shares, theirs, _ = self.market(width, height, price, painted)
            cost = 0.15 * width**2 + 0.3 * width * height + PAINT * np.array(painted)
            margins = price - cost - sum(SECONDS) * RATE / 3600
            old = theirs[:, -1] * (RIVALS[-1][3] - RIVALS[-1][4]) * (weights @ multiple)
            sold, room = np.repeat(shares[:, None], weights.size, axis=1), [width - height]
            if course is not None:
                sold = x[:, 3 * count :].reshape(sold.shape)
                hours = (sold.sum(axis=2) * multiple * self.size * sum(SECONDS) + setup) / 3600
                room += [(shares[:, None] - sold).reshape(len(x), -1)]
                room += [HOURS * np.array(course)[np.array(period) - 1] - hours]
            earned = old + np.einsum("k,nkj,nj->n", weights * multiple, sold, margins)
            return np.column_stack([-earned / MONEY, *room])

        values, slopes = with_slopes(rows)
        start = np.append(start, np.full(0 if course is None else weights.size * count, 0.1))
        best = minimize(
            lambda x: values(x)[0],
            start,
            jac=lambda x: slopes(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * start.size,
            constraints={
                "type": "ineq",
                "fun": lambda x: values(x)[1:],
                "jac": lambda x: slopes(x)[1:],
            },
            options={"ftol": 1e-10, "maxiter": 200},
        )
        margin = -best.fun * MONEY * self.size - weights.sum() * setup * RATE / 3600
        return margin if values(best.x)[1:].min() > -1e-6 else -np.inf, best.x

    def best(self, starts=16):
        """Return the most profit of any line on any fleet."""
        count, periods, lines = self.products, self.outlook[-1][0], []
        paints = combinations_with_replacement(range(1 + self.paint), count)
        for sharing, painted in product(self.sharings(), paints):
            tooling = self.tooling @ [len(set(each)) for each in sharing]
            tried = np.random.default_rng(0).uniform(0.0, 0.9, (starts, 3 * count))
            found = {
                round(m, 1): (m, x) for m, x in (self.solve(sharing, painted, x) for x in tried)
            }
            lines += [(m - tooling, tooling, sharing, painted, x) for m, x in found.values()]
        best = -np.inf
        for bound, tooling, sharing, painted, start in sorted(lines, key=lambda each: -each[0]):
            for course in combinations_with_replacement(range(1, 5), periods):
                bought = np.diff([0, *course]) / (1 + DISCOUNT) ** np.arange(periods)
                capital = self.investment * bought.sum()
                if bound - capital > best:
                    profit = self.solve(sharing, painted, start, course)[0] - tooling - capital
                    best = max(best, profit)
        return best
