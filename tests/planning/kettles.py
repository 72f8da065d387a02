"""Seeded small cases of chosen levels, and their optima by brute force in plain SciPy.

Nothing here uses the package. A kettle has a body, a lid and perhaps a timer, which is a part.
The factory, if any, has two types of machine.
"""

import csv
from itertools import combinations, product
from pathlib import Path

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import softmax

LEVELS = {"body": ["steel", "glass", "plastic"], "timer": ["no", "yes"]}
PRICES = 10.0, 40.0
HOURS = 2.0


def write_csv(path, header, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


class Kettles:
    """``outlook`` lists (period, scenario, probability, size as a multiple of the usual)."""

    def __init__(
        self,
        seed,
        products=2,
        factory=False,
        points=None,
        outlook=None,
        respond=False,
        ours=False,
        retailer=0.0,
        shared=False,
    ):
        random = np.random.default_rng(seed)
        self.products, self.factory, self.points = products, factory, points
        self.respond, self.ours, self.kept, self.shared = respond, ours, 1 - retailer, shared
        self.size = round(random.uniform(1000, 4000))
        self.outlook, self.rate = outlook, 0.1
        self.worths = {
            (name, level): random.normal(random.normal(0, 0.5), 1.3, 12)
            for name, levels in LEVELS.items()
            for level in levels
        }
        self.costs = {key: round(random.uniform(0, 4), 2) for key in self.worths}
        self.slope, self.none = random.uniform(0.12, 0.3, 12), random.normal(-4, 1, 12)
        self.banned = random.choice(LEVELS["body"]), "yes"
        # Name, levels, price, unit cost and firm.
        self.rivals = [
            ("A1", ("steel", "no"), 22.0, round(random.uniform(6, 12), 2), "A"),
            ("A2", ("glass", "yes"), 30.0, round(random.uniform(10, 16), 2), "A"),
            ("B", ("plastic", "no"), 18.0, round(random.uniform(5, 9), 2), "B"),
            ("Old", ("plastic", "yes"), 27.0, 11.0, "ours" if ours else ""),
        ]
        self.seconds = random.uniform(3, 12, (2, 2)).round(1)
        self.rates, self.investment = random.uniform(100, 900, 2), random.uniform(400, 2500, 2)
        self.owned, self.most = np.array([random.integers(2), 0]), random.integers(1, 3, 2)
        self.tooling = random.uniform(0, 400, 2).round()
        self.life = [None, 3][seed % 2]

    def write(self, folder="kettles"):
        folder = Path(folder)
        folder.mkdir(exist_ok=True)
        header = ["none", *(f"{a}={b}" for a, b in self.worths), *(f"price={p:g}" for p in PRICES)]
        columns = [self.none, *self.worths.values(), *(-self.slope * p for p in PRICES)]
        write_csv(folder / "partworths.csv", header, np.transpose(columns).tolist())
        rows = [
            [*key, cost, "timer" * (self.factory and key == ("timer", "yes"))]
            for key, cost in self.costs.items()
        ]
        rows += [["price", price, "", ""] for price in self.points or ()]
        write_csv(folder / "levels.csv", ["attribute", "level", "cost", "part"], rows)
        write_csv(folder / "prohibited.csv", LEVELS, [self.banned])
        rows = [[n, *x, p, c if firm else "", firm] for n, x, p, c, firm in self.rivals]
        header = ["product", *LEVELS, "price", "unit_cost", "firm"]
        write_csv(folder / "competitors.csv", header, rows)
        market, factory = f"size = {self.size}", f"discount_rate = {self.rate}" * bool(self.outlook)
        if self.outlook:
            rows = [[*row[:3], row[3] * self.size] for row in self.outlook]
            write_csv(folder / "outlook.csv", ["period", "scenario", "probability", "size"], rows)
            market = 'outlook = "outlook.csv"'
        if self.factory:
            factory = self.write_factory(folder)
        (folder / "case.toml").write_text(
            f"""\
[line]
products = {self.products}
levels = "levels.csv"
prohibited = "prohibited.csv"
unit_cost = 3
shared_parts = {["shell"] * self.shared}
[market]
{market}
partworths = "partworths.csv"
competitors = "competitors.csv"
competitors_respond = {str(self.respond).lower()}
retailer_margin = {1 - self.kept}
[factory]
{factory}
"""
        )
        return folder

    def write_factory(self, folder):
        header = ["machine", "machine_rate", "operator_rate", "investment", "owned", "max_count"]
        columns = "XY", self.rates, [0, 0], self.investment, self.owned, self.most
        write_csv(folder / "machines.csv", header, zip(*columns, strict=True))
        jobs = [["shell", "form"], ["timer", "fit"]]
        rows = [["shell", 1, 1.0], ["timer", 1, 0.5]]
        write_csv(folder / "parts.csv", ["part", "per_product", "material_cost"], rows)
        rows = [[*job, cost] for job, cost in zip(jobs, self.tooling, strict=True)]
        write_csv(folder / "operations.csv", ["part", "operation", "tooling_cost"], rows)
        rows = [[*job, *times] for job, times in zip(jobs, self.seconds, strict=True)]
        write_csv(folder / "seconds.csv", ["part", "operation", "X", "Y"], rows)
        tables = [f'{x} = "{x}.csv"' for x in ("machines", "parts", "operations", "seconds")]
        life = [f"machine_life_years = {self.life}"] * bool(self.life)
        rate = [f"discount_rate = {self.rate}"] * bool(self.life or self.outlook)
        return "\n".join([*tables, f"hours_per_period = {HOURS}", *life, *rate])

    def appeal(self, profiles):
        return np.array([sum(map(self.worths.get, zip(LEVELS, x, strict=True))) for x in profiles])

    def shares(self, line, prices):
        """Return the shares of our line and then of the rivals, and the rivals' prices."""
        appeal = self.appeal([*line, *(each[1] for each in self.rivals)])
        every, count = np.array([*prices, *(each[2] for each in self.rivals)]), len(line)
        costs = np.array([each[3] for each in self.rivals[:3]])
        for _ in range(2000):
            chosen = softmax(np.vstack([appeal - np.outer(every, self.slope), self.none]), axis=0)
            if not self.respond:
                break
            # Morrow and Skerlos's fixed point on the mark-ups.
            own, margins = chosen[count : count + 3], self.kept * every[count : count + 3] - costs
            earned = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]]) @ (own * margins[:, None])
            markup = (own * (self.kept + self.slope * earned)).sum(1) / (own * self.slope).sum(1)
            answer = np.clip((costs + markup) / self.kept, *PRICES)
            if np.abs(answer - every[count : count + 3]).max() < 1e-11:
                break
            every[count : count + 3] = answer
        return chosen[:-1].mean(axis=1), every[count:]

    def scenarios(self):
        """Return each scenario's period from 0, weight and size."""
        rows = self.outlook or [(1, "", 1, 1)]
        return [(t - 1, p / (1 + self.rate) ** (t - 1), x * self.size) for t, _, p, x in rows]

    def fleets(self):
        """Yield each course of the fleet, by period, with its present cost."""
        periods = self.scenarios()[-1][0] + 1
        discounts = (1 + self.rate) ** -np.arange(periods, dtype=float)
        counts = list(product(*map(range, self.owned, self.most + 1)))
        for course in map(np.array, product(counts, repeat=periods)):
            bought = np.diff([self.owned, *course], axis=0)
            if self.life:
                annuity = self.investment * self.rate / (1 - (1 + self.rate) ** -self.life)
                cost = discounts @ (course - self.owned) @ annuity
            else:
                cost = discounts @ bought @ self.investment
            if (bought >= 0).all():
                yield course, cost

    def unit_costs(self, line):
        costs = [3 + sum(map(self.costs.get, zip(LEVELS, x, strict=True))) for x in line]
        return np.array(costs) + self.factory * np.array([1 + 0.5 * (x[1] == "yes") for x in line])

    def best_for(self, line, course, start=None):
        """Return the most that a line earns on a course of the fleet, before fixed costs.

        The variables are the prices and, in each scenario, volumes and work as market shares.
        """
        count, scenarios, costs = len(line), self.scenarios(), self.unit_costs(line)
        buyers = np.array([weight * size for _, weight, size in scenarios])
        timers, width = [x[1] == "yes" for x in line], count + 4
        made = np.block([[-np.ones(count), 1, 1, 0, 0], [-np.array(timers, float), 0, 0, 1, 1]])
        load = np.hstack([np.zeros((2, count)), *map(np.diag, self.seconds)])
        equal = np.kron(np.eye(buyers.size), made)
        times = np.kron(np.diag([size for *_, size in scenarios]), load) / (3600 * HOURS)
        fleet = np.concatenate([course[period] for period, *_ in scenarios])
        running = np.kron(buyers, self.rates @ load / 3600)

        def gains(prices):
            return np.kron(buyers, [*(self.kept * prices - costs), 0, 0, 0, 0]) - running

        def existing(shares):
            return self.ours * shares[-1] * (self.kept * 27 - 11) * buyers.sum()

        def at(prices):
            shares = self.shares(line, prices)[0]
            most = np.tile([*shares[:count], 9, 9, 9, 9], buyers.size)
            bounds = np.column_stack([0 * most, most])
            best = linprog(-gains(prices), times, fleet, equal, np.zeros(len(equal)), bounds)
            return existing(shares) - best.fun, best.x

        if self.points:
            return max(at(np.array(x))[0] for x in product(self.points, repeat=count))
        known = {}

        def shares(x):
            key = x[:count].tobytes()
            if key not in known:
                known[key] = self.shares(line, 10 * x[:count])[0]
            return known[key]

        def room(x):
            sold = x[count:].reshape(-1, width)[:, :count]
            return np.append(shares(x)[:count] - sold, fleet - times @ x[count:])

        def loss(x):
            return -(gains(10 * x[:count]) @ x[count:] + existing(shares(x))) / buyers.sum()

        best = minimize(
            loss,
            [*start / 10, *at(start)[1]],
            method="SLSQP",
            bounds=[(1, 4)] * count + [(0, 1)] * (width * buyers.size),
            constraints=[
                {"type": "ineq", "fun": room},
                {"type": "eq", "fun": lambda x: equal @ x[count:]},
            ],
            options={"ftol": 1e-11},
        )
        return at(10 * best.x[:count])[0]

    def unlimited(self, line):
        """Return a line's most margin with no machining, and its prices."""
        buyers = sum(weight * size for _, weight, size in self.scenarios())
        costs = self.unit_costs(line)

        def loss(prices):
            shares = self.shares(line, prices)[0]
            margin = shares[: len(line)] @ np.maximum(self.kept * np.array(prices) - costs, 0)
            return -margin - self.ours * shares[-1] * (self.kept * 27 - 11)

        prices = min(product(self.points or (16, 24, 32), repeat=len(line)), key=loss)
        if not self.points:
            prices = minimize(loss, prices, bounds=[PRICES] * len(line), tol=1e-11).x
        return -buyers * loss(prices), np.array(prices, float)

    def best(self):
        """Return the most profit of any line on any fleet."""
        profiles = [x for x in product(*LEVELS.values()) if x != self.banned]
        lines = [(*self.unlimited(line), line) for line in combinations(profiles, self.products)]
        if not self.factory:
            return max(margin for margin, *_ in lines)
        best = -np.inf
        for margin, prices, line in sorted(lines, key=lambda each: -each[0]):
            parts = [1 if self.shared else len(line), sum(x[1] == "yes" for x in line)]
            tooling = self.tooling @ parts
            for course, cost in sorted(self.fleets(), key=lambda each: each[1]):
                if course.any() and margin - tooling - cost > best:
                    best = max(best, self.best_for(line, course, prices) - tooling - cost)
        return best
