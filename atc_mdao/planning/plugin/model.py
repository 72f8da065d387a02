"""The one way to run a design plugin outside the coordination: alone, in a Problem of its own."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import openmdao.api as om
from scipy.optimize import approx_fprime

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.embedding import FlatModel, may_be_numerical
from atc_mdao.planning.case import Source

# Of a variable's size: short enough for a one-sided difference, and well above rounding.
_DIFFERENCE_STEP = 1e-6
# In the check of derivatives: the step, and the share of a predicted change that may be missed.
_CHECK_STEP, _CHECK_ERROR = 1e-5, 0.02
# Of a value's size: a change that rounding or a solver's tolerance may explain.
_NOISE = 1e-8
# Of the root of its range: a start nearer to zero tells nothing of a variable's size.
_ZERO_START = 1e-9


@contextmanager
def quietly() -> Iterator[None]:
    """Silence what OpenMDAO says of sound models, and would repeat for every copy of the plugin."""
    with warnings.catch_warnings():
        for remark in ("Constraints or objectives", ".*Coloring was deactivated"):
            warnings.filterwarnings("ignore", remark, om.DerivativesWarning)
        yield


class _Holder(om.Group):
    """Holds a plugin, and makes a response of each output that is wanted.

    OpenMDAO approximates no derivative of an output that feeds no response.
    """

    def __init__(self, plugin: om.Group, wanted: Collection[str]) -> None:
        super().__init__()
        self.add_subsystem("product", plugin, promotes=["*"])
        self._wanted = wanted
        self.stand_ins: list[str] = []

    def configure(self) -> None:
        responses = compat.declared_outputs(self.product)
        outputs = self.product.get_io_metadata("output", [], return_rel_names=False)
        for path, metadata in outputs.items():
            if metadata["prom_name"] in self._wanted and path not in responses:
                self.stand_ins.append(metadata["prom_name"])
                self.add_constraint(metadata["prom_name"], upper=np.inf)


class PluginModel:
    """Maps a flat design x to *rows*: the plugin's constraints, and then its ``outputs``.

    Attributes
    ----------
    variables, constraints
        As the plugin declares them: flat, unscaled, in its own units.
    lower, upper, start, sizes
        The flat design's bounds, the plugin's own design inside them, and typical sizes.
    free
        The entries of x whose bounds leave a choice.
    constraint_rows, output_rows
        Where each constraint and each output is in the rows, by name.
    """

    def __init__(self, group: om.Group, outputs: Collection[str] = ()) -> None:
        self.group, holder = group, _Holder(group, outputs)
        self._problem = compat.private_problem(holder)
        self._problem.setup()
        self._problem.set_solver_print(-1)
        with quietly():
            self._problem.final_setup()
        self._flat = FlatModel(holder)
        self.variables = compat.declared_design_vars(holder)
        declared = compat.declared_constraints(holder)
        self.constraints = [row for row in declared if row.name not in holder.stand_ins]

        self._x_positions = _joined([self._positions(variable) for variable in self.variables])
        self.lower = _joined([variable.lower for variable in self.variables], float)
        self.upper = _joined([variable.upper for variable in self.variables], float)
        self.free = self.lower < self.upper
        self.start = np.clip(self._flat.outputs[self._x_positions], self.lower, self.upper)
        span = np.abs(self.upper - self.lower)
        at_zero = np.abs(self.start) <= _ZERO_START * np.sqrt(span)
        self.sizes = np.minimum(np.where(at_zero, np.sqrt(span), np.abs(self.start)), span)

        positions = [self._positions(constraint) for constraint in self.constraints]
        positions += [self._flat.positions[holder.get_source(name)] for name in outputs]
        self._row_positions, places = _joined(positions), _slices([row.size for row in positions])
        names = [constraint.name for constraint in self.constraints]
        self.constraint_rows = dict(zip(names, places, strict=False))
        self.output_rows = dict(zip(outputs, places[len(names) :], strict=True))
        self._guesses = self._flat.outputs.copy()
        self._last_design = b""
        self._last_rows: np.ndarray | None = None

    def _positions(self, declared: compat.Declared) -> np.ndarray:
        return self._flat.positions[declared.source][declared.indices]

    def by_variable(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Split a flat design into its variables."""
        places = _slices([variable.indices.size for variable in self.variables])
        return {variable.name: x[at] for variable, at in zip(self.variables, places, strict=True)}

    def run(self, x: np.ndarray) -> np.ndarray:
        """Return the rows at a design, or raise what the plugin does. Solvers start afresh."""
        outputs, self._last_design = self._flat.outputs, b""
        outputs[:] = self._guesses
        outputs[self._x_positions] = x
        with np.errstate(all="ignore"):
            self._flat.run()
        return outputs[self._row_positions]

    def rows(self, x: np.ndarray) -> np.ndarray | None:
        """Return the rows at a design, or None if the plugin fails there."""
        # SLSQP asks for each value and gradient separately.
        if x.tobytes() != self._last_design:
            self._last_rows = None
            with _refusals_passed_over():
                if np.isfinite(rows := self.run(x)).all():
                    self._last_rows = rows
            self._last_design = x.tobytes()
        return self._last_rows

    def jacobian(self, x: np.ndarray, by_differences: bool = False) -> np.ndarray:
        """Return the rows' derivatives by the free variables: the plugin's, or else differences."""
        if not by_differences and (jacobian := self._declared_jacobian(x)) is not None:
            return jacobian

        def rows_at(values: np.ndarray) -> np.ndarray:
            moved = x.copy()
            moved[self.free] = values
            rows = self.rows(moved)
            return np.full(self._row_positions.size, np.nan) if rows is None else rows

        # Each step is away from the nearer bound. Where the plugin fails, there is no slope.
        steps = np.where(self.upper - x > x - self.lower, 1, -1) * _DIFFERENCE_STEP * self.sizes
        jacobian = approx_fprime(x[self.free], rows_at, steps[self.free])
        return np.nan_to_num(jacobian).reshape(self._row_positions.size, -1)

    def _declared_jacobian(self, x: np.ndarray) -> np.ndarray | None:
        if self.rows(x) is None or not (self.free.any() and self._row_positions.size):
            return None
        with _refusals_passed_over(), np.errstate(all="ignore"):
            jacobian = self._flat.derivatives(self._row_positions, self._x_positions[self.free])
            if np.isfinite(jacobian).all():
                return jacobian
        # The design may fail altogether, now that its partials have.
        self._last_design = b""
        return None

    def source(self, variable: compat.Declared) -> Source:
        """Return where a design variable is."""
        model, path = self._problem.model, variable.source
        value = np.array(self._problem.get_val(path), float)
        if is_input := compat.is_automatic(path):
            sources = compat.connections(model)
            path = next(name for name, source in sources.items() if source == path)
        listed = model.get_io_metadata("input" if is_input else "output", [])
        return Source(listed[path]["prom_name"], is_input, value, variable.indices)

    def wrong_derivatives(self) -> list[str]:
        """Name the derivatives that one difference for each variable contradicts, at the start.

        OpenMDAO takes an undeclared partial to be zero, which would stall a design without a
        word. Its own ``check_totals`` misses that, since it skips what it thinks irrelevant.
        """
        start, span = self.start, self.upper - self.lower
        before, jacobian = self.run(start), self._declared_jacobian(start)
        inward = np.where(self.upper - start > start - self.lower, _CHECK_STEP, -_CHECK_STEP)
        steps = inward * np.minimum(span, np.abs(start) + 0.01 * span)
        steps *= np.random.default_rng(0).uniform(0.5, 1, span.size)
        wrong = []
        for variable, entries in self.by_variable(np.arange(start.size)).items():
            step = np.zeros(start.size)
            step[entries] = steps[entries]
            if jacobian is None or (after := self.rows(start + step)) is None:
                continue
            predicted = jacobian @ step[self.free]
            allowed = _CHECK_ERROR * np.abs(predicted) + _NOISE * (1 + np.abs(before))
            missed = np.abs(after - before - predicted) > allowed
            named = self.output_rows | self.constraint_rows
            wrong += [f"{name} by {variable}" for name, at in named.items() if missed[at].any()]
        return wrong


@contextmanager
def _refusals_passed_over() -> Iterator[None]:
    """Suppress an exception that is about one design, and not a bug in the plugin."""
    try:
        yield
    except Exception as error:
        if not may_be_numerical(error):
            raise


def _joined(arrays: Sequence[np.ndarray], kind: type = int) -> np.ndarray:
    return np.concatenate([np.zeros(0, kind), *arrays])


def _slices(sizes: Sequence[int]) -> list[slice]:
    """Return the place of each of some arrays that are laid end to end."""
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
