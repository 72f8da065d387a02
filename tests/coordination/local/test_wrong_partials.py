"""Wrong partial derivatives are traced to their component, and only that is differenced."""

import numpy as np
import openmdao.api as om
import pytest

from ..models import set_up

SIZE = 40
TARGETS = np.linspace(1, 2, SIZE)


class Counted(om.ExplicitComponent):
    """``output`` = function(``given``), entry by entry, with a derivative off by a factor."""

    def __init__(self, given, output, function, derivative, factor=1.0):
        super().__init__()
        self.names, self.function, self.derivative = (given, output), function, derivative
        self.factor, self.runs = factor, 0

    def setup(self):
        self.add_input(self.names[0], np.ones(SIZE))
        self.add_output(self.names[1], np.ones(SIZE))
        self.declare_partials("*", "*", rows=np.arange(SIZE), cols=np.arange(SIZE))

    def compute(self, inputs, outputs):
        self.runs += 1
        outputs.set_val(self.function(inputs.asarray()))

    def compute_partials(self, inputs, partials):
        partials[self.names[::-1]] = self.factor * self.derivative(inputs.asarray())


def solved(factor):
    """x²/2 − t·x is least at x = t, and a wrong derivative of the first term would move that."""
    model = om.Group()
    cheap = Counted("x", "u", lambda x: x**2 / 2, lambda x: x, factor)
    costly = Counted("x", "v", lambda x: -TARGETS * x, lambda x: -TARGETS)
    total = om.ExecComp("f = sum(u + v)", u=np.ones(SIZE), v=np.ones(SIZE))
    for name, component in {"cheap": cheap, "costly": costly, "total": total}.items():
        model.add_subsystem(name, component, promotes=["*"])
    model.add_design_var("x", lower=-5, upper=5)
    model.add_objective("f")
    problem = set_up(model, partition=1)
    assert problem.run_driver().success
    assert problem["x"] == pytest.approx(TARGETS, abs=1e-4)
    return cheap.runs, costly.runs


@pytest.mark.parametrize("factor", [1.02, 3.0, 0.0])
def test_only_the_component_at_fault_is_named_and_differenced_by_colours(factor):
    _, exact = solved(1.0)
    with pytest.warns(om.DerivativesWarning, match="partials of 'cheap'") as given:
        cheap, costly = solved(factor)
    assert not any("'costly'" in str(warning.message) for warning in given)
    # Differencing the whole would take 2·SIZE runs for every Jacobian.
    assert costly < 2 * exact
    # One pass over the columns finds the sparsity. After that a Jacobian takes five runs.
    assert cheap < 2 * SIZE + 7 * costly
