"""The quadratic model of a subproblem under the pull of its links."""

from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.local.memory import Memory, rescale
from atc_mdao.coordination.local.problem import LocalProblem, Point, Pull
from atc_mdao.coordination.local.quadratic import Quadratic, Step
from atc_mdao.coordination.local.step import Face, find_step


@dataclass(frozen=True)
class Goal:
    """A pull to minimise under, the size of the system objective, and the share to settle for."""

    pull: Pull
    magnitude: float
    tolerance: float


class LocalModel:
    """The quadratic model of the penalised subproblem at the current point, and its next step."""

    def __init__(self, problem: LocalProblem, memory: Memory, goal: Goal) -> None:
        self.problem, self.memory, self.goal = problem, memory, goal
        self.point, self.jacobian = memory.point, memory.jacobian
        weights, count = goal.pull.weights, self.point.x.size
        end_jacobian = self.jacobian[problem.end_rows]
        direct = self._per_variable(weights[problem.direct] * problem.direct_factors**2)
        stiffness = direct + weights[problem.computed] @ end_jacobian**2
        rescale(problem, memory, stiffness, goal.magnitude)
        self.scales = memory.scales

        units, curved = self.scales / np.sqrt(goal.magnitude), memory.curvature.columns
        pulled = end_jacobian * units * np.sqrt(weights[problem.computed])[:, None]
        self.hessian = pulled.T @ pulled
        self.hessian[np.arange(count), np.arange(count)] += direct * units**2
        own = memory.curvature.lagrangian(memory.multipliers)
        self.hessian[np.ix_(curved, curved)] += own * units[curved] * units[curved, None]

        normals = self.jacobian[problem.constraint_rows] * self.scales
        lengths = np.linalg.norm(normals, axis=1)
        values = np.abs(self.point.rows[problem.constraint_rows])
        self.row_scales = np.where(lengths > 0, lengths, np.maximum(values, 1.0))
        self.normals = normals / self.row_scales[:, None]
        self.quadratic = self._quadratic(self.point.rows)
        self.step, self.face = find_step(
            self.quadratic, Face(self.quadratic, memory.sides), memory.radius
        )

        self.violation = self.violation_at(self.point)
        repair = self.violation - np.linalg.norm(self.quadratic.excess(self.step.u)[count:])
        change = self.quadratic.value(self.step.u)
        self.price = 2 * float(np.linalg.norm(self.step.multipliers[count:])) + 1e-6
        if repair > 1e-3 * self.violation > 0:
            self.price = max(self.price, 2 * change / repair)
        self.gain = float(self.price * repair - change)

    def violation_at(self, point: Point) -> float:
        """Return about how far ``point`` is from feasible, in scaled variables."""
        return float(np.linalg.norm(self.problem.violations(point.rows) / self.row_scales))

    def objective_at(self, point: Point) -> float:
        """Return the subproblem's objective plus the pull of its links."""
        return float(point.rows[0] + self.goal.pull.value(point.ends))

    def gradient_at(self, ends: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Return the scaled gradient of that objective."""
        problem, slopes = self.problem, self.goal.pull.gradient(ends)
        gradient = jacobian[0] + slopes[problem.computed] @ jacobian[problem.end_rows]
        gradient += self._per_variable(slopes[problem.direct] * problem.direct_factors)
        return gradient * self.scales / self.goal.magnitude

    def gain_at(self, point: Point | None) -> float:
        """Return the fall in the merit function on moving to ``point``."""
        if point is None:
            return -np.inf
        fall = self.objective_at(self.point) - self.objective_at(point)
        return fall / self.goal.magnitude + self.price * (self.violation - self.violation_at(point))

    def try_step(self, u: np.ndarray) -> Point | None:
        """Run the subproblem after the scaled step ``u``."""
        x = np.clip(self.point.x + u * self.scales, self.problem.lower, self.problem.upper)
        return self.problem.evaluate(x, self.point.outputs)

    def corrected(self, trial: Point) -> Step:
        """Return the step again, allowing for how the constraints and link ends bent on the way."""
        rows = trial.rows - self.jacobian @ (trial.x - self.point.x)
        return find_step(self._quadratic(rows), self.face, self.memory.radius)[0]

    def slope(self) -> float:
        """Return the steepest slope that no limit balances, for a move of a variable's own size."""
        count, problem = self.scales.size, self.problem
        forces = self.step.multipliers
        unbalanced = self.quadratic.gradient + forces[:count] + forces[count:] @ self.normals
        sizes = np.minimum(np.abs(self.point.x), problem.upper - problem.lower)
        return float(np.abs(unbalanced * np.maximum(sizes / self.scales, 1.0)).max(initial=0.0))

    @property
    def length(self) -> float:
        """The next step's largest move, in scaled variables."""
        return float(np.abs(self.step.u).max(initial=0.0))

    def ends_after(self, step: Step) -> np.ndarray:
        """Return the link ends that a step should lead to."""
        problem, move, ends = self.problem, step.u * self.scales, self.point.ends.copy()
        ends[problem.computed] += self.jacobian[problem.end_rows] @ move
        ends[problem.direct] += problem.direct_factors * move[problem.direct_columns]
        return ends

    def keep(self, step: Step) -> None:
        """Remember a step's active set and multipliers."""
        problem, memory = self.problem, self.memory
        memory.sides = step.sides
        if not step.relaxed:
            limits = step.multipliers[step.u.size :] * self.goal.magnitude / self.row_scales
            slopes = self.goal.pull.gradient(self.ends_after(step))[problem.computed]
            memory.multipliers = np.concatenate([[1.0], limits, slopes])

    def _quadratic(self, rows: np.ndarray) -> Quadratic:
        problem, point, limits = self.problem, self.point, self.problem.statement.constraints
        ends = point.ends.copy()
        ends[problem.computed] = rows[problem.end_rows]
        lower, upper = (
            np.concatenate(
                [
                    (bound - point.x) / self.scales,
                    (limit - rows[problem.constraint_rows]) / self.row_scales,
                ]
            )
            for bound, limit in ((problem.lower, limits.lower), (problem.upper, limits.upper))
        )
        gradient = self.gradient_at(ends, self.jacobian)
        return Quadratic(gradient, self.hessian, self.normals, lower, upper)

    def _per_variable(self, direct: np.ndarray) -> np.ndarray:
        return np.bincount(self.problem.direct_columns, direct, self.point.x.size)
