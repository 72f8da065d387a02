"""Random convex problems on random link graphs, against an all-in-one solve."""

import os
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import openmdao.api as om
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from atc_mdao import ATCDriver, Hierarchy

DRAWS = int(os.environ.get("ATC_MDAO_DRAWS", "30"))


@dataclass
class Piece:
    """A convex subproblem in well-scaled variables u, which OpenMDAO sees as x = size * u."""

    root: np.ndarray
    slope: np.ndarray
    soft: np.ndarray
    normals: np.ndarray
    room: np.ndarray
    centre: np.ndarray
    radius: float
    mix: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: The objective has flat·u^power, and so many of the first limits are equalities.
    flat: np.ndarray | float = 0.0
    power: int = 4
    equalities: int = 0

    def objective(self, u):
        curved = 0.5 * np.sum((self.root @ u) ** 2) + np.sum(self.flat * u**self.power)
        return curved + self.slope @ u + np.sum(np.exp(self.soft @ u))

    def gradient(self, u):
        curved = self.root.T @ self.root @ u + self.flat * self.power * u ** (self.power - 1)
        return curved + self.slope + np.exp(self.soft @ u) @ self.soft

    def limits(self, u):
        ball = np.sum((u - self.centre) ** 2) - self.radius**2
        return np.append(self.normals @ u - self.room, ball)

    def limit_slopes(self, u):
        return np.vstack([self.normals, 2 * (u - self.centre)])


class Scaled(om.ExplicitComponent):
    def __init__(self, piece, start, sizes):
        super().__init__()
        self.piece, self.start, self.sizes = piece, start, sizes

    def setup(self):
        self.add_input("x", self.start * self.sizes["x"])
        self.add_output("f")
        self.add_output("g", shape=self.sizes["g"].shape)
        self.add_output("y", shape=self.sizes["y"].shape)
        self.declare_partials("*", "x")

    def compute(self, inputs, outputs):
        u, sizes = inputs["x"] / self.sizes["x"], self.sizes
        outputs["f"] = sizes["f"] * self.piece.objective(u)
        outputs["g"] = sizes["g"] * self.piece.limits(u)
        outputs["y"] = sizes["y"] * (self.piece.mix @ u)

    def compute_partials(self, inputs, partials):
        u, sizes = inputs["x"] / self.sizes["x"], self.sizes
        partials["f", "x"] = sizes["f"] * self.piece.gradient(u) / sizes["x"]
        partials["g", "x"] = sizes["g"][:, None] * self.piece.limit_slopes(u) / sizes["x"]
        partials["y", "x"] = sizes["y"][:, None] * self.piece.mix / sizes["x"]


def random_piece(random, feasible, linked_values):
    """Make a subproblem that admits ``feasible`` and whose outputs there are ``linked_values``."""
    count = feasible.size
    # Some pieces are linear, and some have no objective at all.
    kind = random.choice(["curved", "curved", "linear", "none"])
    curved = kind == "curved"
    normals = random.normal(size=(random.integers(0, 3), count))
    centre = feasible + random.normal(size=count)
    mix = random.normal(size=(len(linked_values), count))
    mix += np.outer(linked_values - mix @ feasible, feasible) / (feasible @ feasible)
    bounded = random.uniform(size=count) < 0.7
    return Piece(
        root=random.normal(size=(random.integers(1, count + 1), count)) * curved,
        slope=2 * random.normal(size=count) * (kind != "none"),
        soft=0.3 * random.normal(size=(int(curved), count)),
        normals=normals,
        room=normals @ feasible + random.uniform(0.1, 1, len(normals)),
        centre=centre,
        radius=np.linalg.norm(feasible - centre) + random.uniform(0.2, 2),
        mix=mix,
        lower=np.where(bounded, feasible - random.uniform(0.2, 3, count), -np.inf),
        upper=np.where(bounded, feasible + random.uniform(0.2, 3, count), np.inf),
    )


def made_awkward(random, piece, feasible):
    """Add terms that are flat at zero or steep, and an equality that zero meets to rounding."""
    count, has_objective = feasible.size, piece.slope.any()
    flat = 10 ** random.uniform(-2, 1, count) * (random.uniform(size=count) < 0.4) * has_objective
    piece = replace(piece, flat=flat, power=random.choice([4, 6]))
    if has_objective and random.uniform() < 0.4:
        steep = 3 * random.normal(size=count) * (random.uniform(size=count) < 0.6)
        piece = replace(piece, soft=np.vstack([piece.soft, -steep * np.sign(steep @ feasible)]))
    if count > 1 and random.uniform() < 0.5:
        normal = random.normal(size=count)
        normal -= random.integers(2) * feasible * (normal @ feasible) / (feasible @ feasible)
        normals, room = np.vstack([normal, piece.normals]), np.append(normal @ feasible, piece.room)
        piece = replace(piece, normals=normals, room=room, equalities=1)
    return piece


def random_problem(seed, start_at_one=False, awkward=False):
    """Return a badly scaled Hierarchy, its optimum, and the size of its objective's units."""
    random = np.random.default_rng(seed)
    count = random.integers(2, 7)
    edges = [(random.integers(child), child) for child in range(1, count)]
    edges += [tuple(random.choice(count, 2, replace=False)) for _ in range(random.integers(0, 4))]

    # Each link joins a variable to a variable or to an output, and agrees at one known point.
    variables = [[(random.normal(), 10 ** random.uniform(-4, 4))] for _ in range(count)]
    outputs = [[(random.normal(), 1.0)] for _ in range(count)]
    links = []
    for target, response in edges:
        for _ in range(random.integers(1, 3)):
            shared = random.normal(), 10 ** random.uniform(-4, 4)
            kind = "xy"[random.integers(2)]
            far = (variables if kind == "x" else outputs)[response]
            links.append((target, len(variables[target]), response, kind, len(far)))
            variables[target].append(shared)
            far.append(shared)
            if kind == "y":
                variables[response].append((random.normal(), 10 ** random.uniform(-4, 4)))

    model, pieces, feasible = Hierarchy(), [], []
    money, start = 10 ** random.uniform(-6, 6), random.choice(["random", "random", "zero"])
    shrunk = random.choice([1, 1e-4, 1e-8, 1e-12, 1e-17]) if awkward else 1
    for number in range(count):
        (point, x_size), (values, y_size) = (
            np.array(variables[number]).T,
            np.array(outputs[number]).T,
        )
        piece = random_piece(random, point, values)
        piece = made_awkward(random, piece, point) if awkward else piece
        g_size = 10 ** random.uniform(-4, 4, len(piece.room) + 1)
        sizes = {"x": x_size, "y": y_size, "g": g_size, "f": money}
        u = shrunk * random.normal(size=point.size) * (start == "random")
        u = np.clip(u, piece.lower, piece.upper)
        u = 1 / x_size if start_at_one else u
        group = model.add_subproblem(f"s{number}", om.Group())
        group.add_subsystem("piece", Scaled(piece, u, sizes), promotes=["*"])
        lower, upper = (np.clip(each * x_size, -1e30, 1e30) for each in (piece.lower, piece.upper))
        group.add_design_var("x", lower=lower, upper=upper)
        least = np.where(np.arange(g_size.size) < piece.equalities, 0.0, -1e30)
        group.add_constraint("g", lower=least, upper=0.0)
        if piece.slope.any():
            group.add_objective("f")
        pieces.append(piece)
        feasible.append(point)
    for target, place, response, kind, far in links:
        ends = f"s{target}.x", f"s{response}.{kind}"
        model.add_link(*ends, target_indices=[place], response_indices=[far])
    return model, money * all_in_one(pieces, links, feasible), money


def all_in_one(pieces, links, feasible):
    cuts = np.cumsum([point.size for point in feasible])
    picks = np.split(np.eye(cuts[-1]), cuts[:-1])
    gaps = np.array(
        [
            picks[target][place]
            - (pieces[other].mix @ picks[other] if kind == "y" else picks[other])[far]
            for target, place, other, kind, far in links
        ]
    )

    def each(method, u):
        return [getattr(piece, method)(pick @ u) for piece, pick in zip(pieces, picks, strict=True)]

    equal = np.concatenate([np.arange(len(p.room) + 1) < p.equalities for p in pieces])

    def limits(kind, rows):
        return {
            "type": kind,
            "fun": lambda u: -np.concatenate(each("limits", u))[rows],
            "jac": lambda u: -block_diag(*each("limit_slopes", u))[rows],
        }

    def minimum(start, size=1.0):
        return minimize(
            lambda u: sum(each("objective", u)) / size,
            start,
            jac=lambda u: np.concatenate(each("gradient", u)) / size,
            method="SLSQP",
            bounds=np.hstack([[piece.lower, piece.upper] for piece in pieces]).T,
            constraints=[
                {"type": "eq", "fun": lambda u: gaps @ u, "jac": lambda u: gaps},
                limits("eq", equal),
                limits("ineq", ~equal),
            ],
            options={"ftol": 1e-11, "maxiter": 1000},
        )

    # On steep terms SLSQP may stop early or outside the limits, and then goes on afresh.
    point = np.concatenate(feasible)
    for _ in range(2):
        point = minimum(point, max(1.0, *np.abs(np.concatenate(each("gradient", point))))).x
    result = minimum(minimum(point).x)
    broken = np.concatenate(each("limits", result.x))
    assert max(*broken, *np.abs(broken[equal]), *np.abs(gaps @ result.x)) < 1e-7
    # Mode 8 is SLSQP finding no further descent at this tolerance.
    assert result.status in (0, 8)
    return result.fun


# At OpenMDAO's default of one, a start says nothing of a variable's size.
@pytest.mark.parametrize(
    ("seed", "start_at_one"), [*product(range(30), [False]), *product(range(20, 30), [True])]
)
@pytest.mark.filterwarnings("ignore:The following design variable initial")
def test_random_convex_problem_reaches_the_all_in_one_optimum(seed, start_at_one):
    model, optimum, money = random_problem(seed, start_at_one)
    problem = om.Problem(model, driver=ATCDriver())
    problem.setup()
    assert problem.run_driver().success
    assert problem.get_val("system.objective") == pytest.approx(optimum, rel=1e-5, abs=1e-6 * money)


# In the named draws, the start misleads about the size of a variable.
@pytest.mark.parametrize("seed", sorted({*range(DRAWS), 15, 208, 323, 706, 1319, 1592}))
@pytest.mark.filterwarnings("ignore:.*do not depend on any design variables")
def test_tiny_starts_equalities_and_flat_or_steep_terms(seed):
    model, optimum, money = random_problem(1000 + seed, awkward=True)
    problem = om.Problem(model, driver=ATCDriver())
    problem.setup()
    assert problem.run_driver().success
    assert problem.get_val("system.objective") == pytest.approx(optimum, rel=1e-5, abs=1e-6 * money)
