"""Runs and differentiates a design plugin as the driver would a subproblem."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.state import checked_start
from atc_mdao.coordination.model.analysis import Analysis, Blueprint
from atc_mdao.coordination.model.statement import Bounded, Converted, Statement
from atc_mdao.coordination.outcome import StartFailed
from atc_mdao.errors import InputError
from atc_mdao.planning.case import DesignPlugin


@contextmanager
def quietly() -> Iterator[None]:
    """Silence what OpenMDAO says of sound models, and would repeat for every copy of the plugin."""
    with warnings.catch_warnings():
        for remark in ("Constraints or objectives", ".*Coloring was deactivated"):
            warnings.filterwarnings("ignore", remark, om.DerivativesWarning)
        yield


class Evaluator:
    """Maps a flat design x to *rows*: the plugin's constraints, and then its outputs.

    ``start`` is the plugin's own design, or the nearest at which it runs, and ``sizes`` are the
    variables' typical sizes. ``constraints`` has each one's ``lower`` and ``upper`` limit.
    """

    def __init__(self, plugin: DesignPlugin) -> None:
        ends = tuple(f"product.{name}" for name in plugin.outputs)
        analysis = Analysis(Blueprint("product", plugin.build, ends, ({}, {}), False, {}))
        variables, self.constraints = (
            Bounded.of(own, [analysis.positions[each.source] for each in own])
            for own in (
                compat.declared_design_vars(analysis.model),
                compat.declared_constraints(analysis.model),
            )
        )
        self.lower, self.upper = variables.lower, variables.upper
        self.free = free = self.lower < self.upper
        self.start = np.concatenate([variable.start for variable in plugin.variables.values()])
        self._near = analysis.outputs.copy()
        self._near[variables.positions] = self.start

        read = np.concatenate([analysis.positions[analysis.variables[e]["source"]] for e in ends])
        objective = Converted(*np.zeros((3, 0), int))
        outputs = Converted(read, np.ones(read.size), np.zeros(read.size))
        varied, refs = variables.select(free), np.full(free.sum(), np.nan)
        statement = Statement(varied, refs, self.constraints, objective, outputs, {}, {})
        self._problem = problem = LocalProblem(analysis, statement)
        try:
            with quietly():
                point, self.sizes, self._by_differences = checked_start(problem, self._near)
        except StartFailed as failure:
            cause = failure.args[1]
            raise InputError(f"design {plugin.name!r}: it fails at its start: {cause}") from None
        self.start[free] = point.x
        self._last: tuple[bytes, Point | None] = b"", None

    def rows(self, x: np.ndarray) -> np.ndarray | None:
        """Return the rows at a design, or None if the plugin fails there."""
        point = self._point(x)
        return None if point is None else point.rows[1:]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the rows' slopes along the free variables; zero where there are none."""
        problem, point = self._problem, self._point(x)
        if point is not None and point.jacobian is None:
            point = problem.differentiate(point, self.sizes, self._by_differences)
            # Without a point, the design may fail altogether now that its partials have.
            self._last = (self._last[0], point) if point else (b"", None)
        return (np.zeros(problem.shape) if point is None else point.slopes.dense())[1:]

    def _point(self, x: np.ndarray) -> Point | None:
        # SLSQP asks for each value and slope separately.
        if x.tobytes() != self._last[0]:
            self._last = x.tobytes(), self._problem.evaluate(x[self.free], self._near)
        return self._last[1]
