"""The nodes are recorded, resumed and reported."""

import openmdao.api as om
import pytest

from atc_mdao import InputError, Outcome, read_history, write_report

from ..models import objective, pair, set_up, solve
from .test_search import knapsack

FILE, WHOLE = "./cases.sql", ["a.x", "a.y"]


def nodes(file=FILE):
    return read_history(file).nodes[["run", "node", "branch", "status"]].to_numpy().tolist()


def interrupt(node, file=FILE, **options):
    def ctrl_c(progress):
        if progress.node == node:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        set_up(knapsack(), file, integers=WHOLE, callback=ctrl_c, **options).run_driver()


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    file = tmp_path_factory.mktemp("search") / "whole.sql"
    solve(knapsack(), recorder=file, integers=WHOLE).cleanup()
    return file


def test_the_history_and_the_report_show_the_search(whole_run):
    history = read_history(whole_run)
    first, last = history.nodes.iloc[0], history.nodes.iloc[-1]
    assert (first.branch, first.status, first.bound) == ("", "branched", pytest.approx(-40 / 3))
    assert last.best == last.bound == -13
    assert history.runs.outcome.tolist() == ["converged"]
    assert om.CaseReader(whole_run).get_cases("driver")[-1]["b.y"] == 2
    page = write_report(whole_run).read_text("utf-8")
    assert "Best value and bound, by node" in page and "a.x = 1, a.y = 2" in page


def test_an_interrupted_search_repeats_no_node(whole_run):
    interrupt(1)
    assert "has not finished" in write_report(FILE).read_text("utf-8")
    interrupt(4, resume=True)
    interrupt(6, "./other.sql", resume=FILE)
    steps = []
    problem = solve(
        knapsack(), recorder="./other.sql", integers=WHOLE, resume=True, callback=steps.append
    )
    assert objective(problem) == -13 and steps[0].node >= 6
    assert nodes("./other.sql") == nodes(whole_run)
    assert problem.driver.result.nodes == len(nodes(whole_run))


def test_a_search_goes_on_from_its_node_limit_and_then_stays_finished(whole_run):
    result = set_up(knapsack(), FILE, integers=WHOLE, max_nodes=7).run_driver()
    assert result.outcome is Outcome.NODE_LIMIT
    for _ in range(2):
        problem = solve(knapsack(), recorder=FILE, integers=WHOLE, resume=True)
        assert objective(problem) == -13 and nodes() == nodes(whole_run)
    assert problem.driver.result.iter_count == 1


def test_other_allowed_values_are_another_run():
    interrupt(2)
    with pytest.raises(InputError, match="have changed"):
        solve(knapsack(), recorder=FILE, integers=["a.x"], resume=True)


def test_a_run_without_them_records_no_nodes():
    steps = []
    result = solve(pair(), recorder=FILE, callback=steps.append).driver.result
    assert (result.nodes, result.bound) == (1, pytest.approx(2))
    assert nodes() == [] and steps[-1].node is None
    assert "Branch and bound" not in write_report(FILE).read_text("utf-8")


def test_a_spent_budget_leaves_the_best_allowed_point_and_can_be_resumed(whole_run):
    budget = solve(knapsack(), integers=WHOLE).driver.result.model_evals - 1
    problem = set_up(knapsack(), FILE, integers=WHOLE, max_evaluations=budget)
    result = problem.run_driver()
    assert (result.outcome, result.model_evals <= budget) == (Outcome.BUDGET_SPENT, True)
    assert (objective(problem), problem["a.x"], problem["b.y"]) == (-13, 1, 2)
    assert objective(solve(knapsack(), recorder=FILE, integers=WHOLE, resume=True)) == -13
    assert nodes() == nodes(whole_run)
