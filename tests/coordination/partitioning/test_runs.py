"""Recording, resuming, workers, the report and whole numbers, for a model in parts."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, InputError, read_history
from atc_mdao.coordination.openmdao_compat.versions import VERSION

from ..models import near, run, set_up, solve
from .models import LOOP, flat, optimum, pair, sellar

FILE, BEST = "./cases.sql", 3.18339395


def cases():
    return om.CaseReader(FILE).get_cases("driver", recurse=False)


def test_cases_hold_the_users_names_and_the_links():
    problem = solve(sellar(), recorder=FILE, partition=LOOP)
    problem.cleanup()
    assert len(cases()) == problem.driver.result.iter_count
    assert cases()[-1].get_objectives()["obj"] == near(BEST, 1e-5)
    assert cases()[-1].get_design_vars()["z"] == near([1.977639, 0])
    links = read_history(FILE).links
    last = links[links["iteration"] == links["iteration"].max()]
    assert set(last["link"]) == set(problem.driver.partition.links)
    assert last["relative_gap"].max() < 1e-6


def test_prices_are_under_the_users_names():
    model = pair()
    model.add_constraint("p", upper=4)
    problem = solve(model, partition=["a", "b"])
    # With p <= c, f = c + 3 (sqrt(c) - 4)², whose slope at 4 is -2. At x = 3, q's slope is -12.
    assert problem.driver.result.limit_prices == {"p": near(-2)}
    (name,) = problem.driver.partition.links
    assert problem.driver.result.shadow_prices[name] == near(12)


def test_a_run_is_resumed():
    first = set_up(sellar(), FILE, partition=LOOP, max_iterations=2)
    assert not first.run_driver().success
    first.cleanup()
    problem = solve(sellar(), recorder=FILE, partition=LOOP, resume=True)
    problem.cleanup()
    assert problem["obj"] == near(BEST, 1e-5)
    numbers = [json.loads(case.msg)["iteration"] for case in cases()]
    assert numbers == list(range(1, 3 + problem.driver.result.iter_count))


def test_another_partition_cannot_resume_it():
    solve(sellar(), recorder=FILE, partition=LOOP).cleanup()
    count = len(cases())
    with pytest.raises(InputError, match="other variables or links"):
        solve(sellar(), recorder=FILE, partition=2, resume=True)
    assert len(cases()) == count


def test_workers_give_the_serial_result():
    serial = solve(sellar(), partition=LOOP)
    with ThreadPoolExecutor(2) as threads:
        for workers in (2, threads):
            problem = solve(sellar(), partition=LOOP, workers=workers)
            assert problem["z"].tolist() == serial["z"].tolist()


def test_the_report(monkeypatch):
    monkeypatch.setenv("OPENMDAO_REPORTS", "1")
    problem = om.Problem(sellar(), driver=ATCDriver(partition=LOOP), reports=["atc"])
    problem.setup()
    count = problem.run_driver().iter_count
    report = Path(problem.get_reports_dir(), "atc.html").read_text("utf-8")
    assert f"Converged in {count} iteration" in report
    assert [name for name in problem.driver.partition.links if name not in report] == []


SIZES = [0.5, 1.25, 2.0, 3.5]
WHOLE = {"partition": ["a", "b"], "integers": ["n"], "choices": {"d": SIZES}}


def gearbox():
    model = flat(
        "n d y",
        a="p = (n - 2.6)**2 + (y - n)**2",
        b="q = 2 * (n - d - 1.2)**2; g = n * 2 - d",
        total="f = p + q",
    )
    model.add_constraint("g", upper=3.9)
    return model


def enumerated():
    allowed = [(n, d) for n, d in product(range(-10, 11), SIZES) if 2 * n - d <= 3.9]
    return min(((n - 2.6) ** 2 + 2 * (n - d - 1.2) ** 2, n, d) for n, d in allowed)


@pytest.mark.parametrize("partition", [["a", "b"], 2])
def test_a_shared_integer_and_a_catalogue(partition):
    problem = solve(gearbox(), partition=partition, integers=["n"], choices={"d": SIZES})
    best, n, d = enumerated()
    assert (problem["n"], problem["d"], problem["f"]) == (n, d, near(best, 1e-5))
    assert problem.driver.result.nodes > 1


def test_a_search_is_resumed():
    first = set_up(gearbox(), FILE, max_nodes=2, **WHOLE)
    assert first.run_driver().outcome == "node limit"
    first.cleanup()
    problem = run(set_up(gearbox(), FILE, resume=True, **WHOLE))
    assert (problem["n"], problem["d"]) == enumerated()[1:]


@pytest.mark.parametrize(
    ("name", "build", "options", "best"),
    [
        ("found-parts", sellar, {"partition": 3}, BEST),
        ("whole-numbers", gearbox, WHOLE, enumerated()[0]),
    ],
)
def test_a_run_recorded_in_format_1_opens_and_is_resumed(name, build, options, best):
    stored = Path(__file__).parents[2] / "data" / "run-format-1" / f"{name}.sql.gz"
    Path(FILE).write_bytes(gzip.decompress(stored.read_bytes()))
    before = len(read_history(FILE).iterations)
    if build is sellar and VERSION < (3, 45):
        pytest.skip("this OpenMDAO numbers the sources of loose inputs in another order")
    problem = solve(build(), recorder=FILE, resume=True, **options)
    assert optimum(problem) == near(best, 1e-5)
    history = read_history(FILE)
    assert len(history.iterations) == before + problem.driver.result.iter_count
    assert history.runs.outcome.tolist() == ["converged"]


def test_an_integer_must_be_a_design_variable():
    with pytest.raises(InputError, match="'p' is not a design variable"):
        set_up(gearbox(), partition=2, integers=["p"]).final_setup()
