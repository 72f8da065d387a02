"""Random models with loops, slices and units match their all-in-one optimum."""

from functools import partial

import numpy as np
import openmdao.api as om
import pytest

from .models import as_all_in_one

METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048, "km": 1000.0}


class Discipline(om.ExplicitComponent):
    """y = A x + B u + c in metres, with a convex cost f and a convex limit g, met at x = 0."""

    def __init__(self, random, reads, coupled):
        super().__init__()
        self.units = dict(zip("xuy", random.choice(list(METRES), 3).tolist(), strict=True))
        self.a = random.normal(size=(2, reads))
        # A contraction, so that every loop has one solution.
        self.b = random.uniform(-0.4, 0.4, (2, coupled)) / coupled
        self.c, self.wish = random.uniform(-0.3, 0.3, 2), 2 * random.normal(size=reads)

    def setup(self):
        for name, shape in [("x", self.a.shape[1]), ("u", self.b.shape[1])]:
            self.add_input(name, shape=shape, units=self.units[name])
        self.add_output("y", np.zeros(2), units=self.units["y"])
        self.add_output("f")
        self.add_output("g")
        self.declare_partials("*", "*")

    def in_metres(self, inputs):
        x, u = (METRES[self.units[name]] * inputs[name] for name in "xu")
        return x, self.a @ x + self.b @ u + self.c

    def compute(self, inputs, outputs):
        x, y = self.in_metres(inputs)
        outputs["y"] = y / METRES[self.units["y"]]
        outputs["f"] = np.sum((x - self.wish) ** 2) + np.sum(np.cosh(y / 2))
        outputs["g"] = y @ y

    def compute_partials(self, inputs, partials):
        x, y = self.in_metres(inputs)
        for name, slopes, own in [("x", self.a, 2 * (x - self.wish)), ("u", self.b, 0)]:
            metres = METRES[self.units[name]]
            partials["y", name] = metres * slopes / METRES[self.units["y"]]
            partials["f", name] = metres * (own + np.sinh(y / 2) / 2 @ slopes)
            partials["g", name] = metres * 2 * y @ slopes


def random_model(seed):
    random = np.random.default_rng(seed)
    count, size = 4, int(random.integers(4, 8))
    model = om.Group()
    model.add_subsystem("design", om.IndepVarComp("x", np.zeros(size), units="m"))
    loop = model.add_subsystem("loop", om.Group())
    terms = [f"{random.uniform(0.5, 2):.2f} * f{n}" for n in range(count)]
    form = random.choice(["{}", "({})**0.5"])
    model.add_subsystem("total", om.ExecComp("f = " + form.format(" + ".join(terms))))
    for n in range(count):
        entries = np.union1d(np.arange(n, size, count), random.choice(size, 1))
        other, taken = (n + random.integers(1, count)) % count, [[0], [1], [1, 0]][seed % 3]
        loop.add_subsystem(f"d{n}", Discipline(random, entries.size, len(taken)))
        model.connect("design.x", f"loop.d{n}.x", src_indices=random.permutation(entries))
        loop.connect(f"d{other}.y", f"d{n}.u", src_indices=taken)
        model.connect(f"loop.d{n}.f", f"total.f{n}")
        model.add_constraint(f"loop.d{n}.g", upper=random.uniform(1, 4))
    tight = {"atol": 1e-12, "rtol": 1e-14, "maxiter": 200, "iprint": -1}
    newton = om.NewtonSolver(solve_subsystems=True, **tight)
    loop.nonlinear_solver = newton if seed % 2 else om.NonlinearBlockGS(**tight)
    loop.linear_solver = om.DirectSolver()
    model.add_design_var("design.x", lower=-2, upper=2)
    model.add_objective("total.f")
    return model


@pytest.mark.parametrize("seed", range(8))
def test_named_parts(seed):
    paths = [f"loop.d{n}" for n in np.random.default_rng(seed).permutation(4)]
    partition = [paths, paths[:2], {"one": paths[:2], "two": paths[2:]}, {"three": paths[:3]}]
    as_all_in_one(partial(random_model, seed), partition[seed // 2])


@pytest.mark.parametrize("seed", range(8, 14))
def test_found_parts(seed):
    count = 2 + seed // 2 % 3
    problem = as_all_in_one(partial(random_model, seed), count)
    assert len(problem.driver.partition.parts) == count
