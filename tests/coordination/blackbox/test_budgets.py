"""Runs that are stopped by a budget, and runs whose points go to workers side by side."""

from itertools import count

import openmdao.api as om
import pytest

from atc_mdao import Outcome
from atc_mdao.coordination import budget
from atc_mdao.parallel import WorkerPool

from ..models import near, objective, pair, run, set_up
from .codes import Code, member, printed, truth, two_codes


@pytest.mark.parametrize("most", [1, 20, 60, 90])
def test_a_budget_of_runs_is_kept_and_ends_at_the_best_feasible_point(most):
    codes, steps = [Code(member) for _ in "ab"], []
    problem = two_codes(codes, max_evaluations=most, callback=steps.append)
    result = problem.run_driver()
    assert (result.success, result.outcome) == (False, Outcome.BUDGET_SPENT)
    assert result.model_evals == sum(len(code.runs) for code in codes) <= most
    cost, usage = truth(problem)
    feasible = [step.objective for step in steps if max(step.violation, step.gap) <= 1e-6]
    assert usage <= 1 + 1e-6
    assert cost <= min(feasible, default=12) * (1 + 1e-6)


def test_a_spent_budget_is_resumed_from_its_file():
    def recorded(**options):
        problem = two_codes([Code(member, printed(6)) for _ in "ab"], **options)
        problem.driver.add_recorder(om.SqliteRecorder("./cases.sql"))
        result = problem.run_driver()
        problem.cleanup()
        return problem, result

    assert recorded(max_evaluations=90)[1].outcome is Outcome.BUDGET_SPENT
    problem, result = recorded(resume=True)
    assert result.success
    assert truth(problem) == pytest.approx((6, 1), rel=1e-4)


def test_a_budget_of_time_stops_local_solves_and_a_second_run_goes_on(monkeypatch):
    monkeypatch.setattr(budget, "time", type("Clock", (), {"time": count().__next__}))
    problem = set_up(pair(), max_seconds=16)
    result = problem.run_driver()
    assert result.outcome is Outcome.BUDGET_SPENT and "max_seconds" in result.message
    assert 0 < result.model_evals <= 16
    problem.driver.options["max_seconds"] = None
    assert objective(run(problem)) == near(2)


def test_the_points_of_all_differences_are_handed_out_together(monkeypatch):
    sizes, plain = [], WorkerPool.run
    monkeypatch.setattr(
        WorkerPool, "run", lambda p, tasks: sizes.append(len(tasks)) or plain(p, tasks)
    )
    assert two_codes([Code(member) for _ in "ab"]).run_driver().success
    # Two codes of three variables each, forward and then central.
    assert {6, 12} <= set(sizes)
