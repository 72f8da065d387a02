import csv
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from atc_mdao import InputError, evaluate, read_history, solve, write_report
from atc_mdao.cli import main

from ..planning.kettles import Kettles

SYNTHETIC = "The respondents are synthetic"


def page(folder):
    return (Path(folder) / "report.html").read_text(encoding="utf-8")


def words(markup, section=None):
    """Return what a reader sees of a page, or of the part from one id to the next section."""
    markup = markup.partition("<main>")[2]
    if section:
        markup = re.search(f'id="{section}"[^>]*>(.*?)(<section|<footer)', markup, re.S)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


@pytest.fixture
def run(solved):
    """A copy of the planned run, free to change."""
    return shutil.copytree(solved("planned"), Path("run"))


def test_the_numbers_are_those_of_result_json(solved):
    report, record = page(solved("planned")), result(solved("planned"))
    assert len(record["products"]) == 2 and record["limits"]
    for key in ("profit", "revenue", "cost"):
        amounts = " ".join(f"${x[key]:,.0f}" for x in (record, *record["product_accounts"]))
        assert f"{key.capitalize()} {amounts}" in words(report, "accounts")
        by_stage = " ".join(f"${stage[key]:,.0f}" for stage in record["stages"])
        assert f"{key.capitalize()} {by_stage}" in words(report, "stages")
    rounded = float(format(record["profit"], ".3g"))
    assert f"Profit ${rounded:,.0f}" in words(report, "headlines")
    volumes = " ".join(f"{product['volume']:,.0f}" for product in record["products"])
    assert f"Volume {volumes}" in words(report, "designs")
    for number, product in enumerate(record["products"], start=1):
        assert (
            f"Product {number} ${product['price']:.2f} Volume {product['volume']:,.0f} "
            f"Share {product['share']:.1%} area {product['characteristics']['area']:.4g}"
        ) in words(report, "line")
        assert f"Product {number} {product['share']:.1%}" in words(report, "shares")
    for swing in record["tornado"]:
        down, up = (f"${abs(swing[side] - record['profit']):,.0f}" for side in ("down", "up"))
        pattern = f"{swing['input']} [+-]{re.escape(down)} [+-]{re.escape(up)}"
        assert re.search(pattern, words(report, "tornado"))
    assert f"Buy nothing {record['market']['no_purchase_share']:.1%}" in words(report, "shares")
    (machine,) = record["fleet"]
    fleet = f"{machine['machine']} {machine['bought']} 0 ${machine['investment']:,.0f}"
    assert fleet in words(report, "fleet")
    units = " ".join(f"{each['units']:,.0f}" for each in record["allocation"])
    assert f"pan: draw {units}" in words(report, "allocation")
    for limit in record["limits"]:
        assert limit["description"] in words(report, "limits")
        assert f"${abs(limit['shadow_price']):,.2f}" in words(report, "limits")
    one, two = (each["profit"] for each in record["line_sizes"])
    assert f"1 product ${one:,.0f} 2 products ${two:,.0f}" in words(report, "alternatives")


def test_a_plan_for_current_products_opens_with_what_it_adds(capsys):
    kettles = Kettles(3, products=1, retailer=0.2)
    case = kettles.write()
    rows = "Classic,steel,no,35,yes,no\nRelic,plastic,no,10,no,yes\n"
    (case / "current.csv").write_text(f"product,body,timer,price,reprice,drop\n{rows}")
    text = (case / "case.toml").read_text().replace("[market]", 'current = "current.csv"\n[market]')
    (case / "case.toml").write_text(text.replace("[factory]", "falling_price = true"))
    assert main(["solve", str(case), "--out", "run", "--starts", "1"]) == 0

    today, prices = [("steel", "no"), ("plastic", "no")], np.array([35, 10])
    margins = 0.8 * prices - kettles.unit_costs(today)
    earned = kettles.size * kettles.shares(today, prices)[0][:2] @ margins
    record = result("run")
    assert (record["today_profit"], record["dropped"]) == (pytest.approx(earned), ["Relic"])
    named = [(product["name"], product["current"]) for product in record["products"]]
    assert named == [("Classic", True), ("Product 2", False)]
    gain = f"${record['profit'] - earned:,.0f}"
    opening = [f"The plan adds {gain} to today's profit of ${earned:,.0f}.", "It drops Relic."]
    assert capsys.readouterr().out.splitlines()[1:3] == opening
    report = page("run")
    assert re.match("kettles Add 1 product, reprice 1, drop 1 .{,50} The plan adds", words(report))
    assert f"Change from today +{gain}" in words(report, "accounts")
    assert "Retailers keep 20%" in words(report, "sure") and "falling_price" in words(
        report, "sure"
    )
    assert "repriced from $35.00" in words(report, "line")
    assert re.search(r"body steel 1 [+-]\d", words(report, "preferences"))
    again = evaluate(case, "run/plan_products.csv", "again")
    assert (again.profit, again.plan.dropped) == (pytest.approx(record["profit"]), ("Relic",))


def test_the_decision_comes_first(solved):
    report = page(solved("planned"))
    assert "Make 2 products and buy 1 machine Audit passed" in words(report)
    order = (
        "headlines line fleet audit accounts sure tornado prices lines shares sources competitors "
        "preferences designs load allocation limits alternatives stages convergence hierarchy"
    )
    assert [x for x in re.findall(r' id="(\w+)"', report) if x != "warnings"] == order.split()
    assert 'href="n2.html"' in report


@pytest.mark.parametrize(
    ("status", "headline"),
    [("make nothing", "The best plan is to make nothing"), ("no plan", "No plan was found")],
)
def test_a_run_without_products_says_why(solved, status, headline):
    text = words(page(solved(status)))
    assert f"{headline} {result(solved(status))['message']} {SYNTHETIC}" in text
    assert "Audit passed" not in text


def test_an_interrupted_range_shows_the_size_in_hand(tray):
    def interrupt(step):
        if step.stage.startswith("line of 2"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(tray(), "run", products=(1, 2), starts=1, progress=interrupt)
    assert main(["report", "run"]) == 0
    text = words(page("run"))
    assert "This run has not finished" in text and "for the line of 2" in text
    assert SYNTHETIC in text and "design_2" in text and "unfinished" in text
    assert len(read_history("run").iterations) == 1


def test_the_report_is_rebuilt_from_the_folder_alone(run, capsys):
    before = page(run)
    (run / "report.html").unlink()
    assert main(["report", "run"]) == 0
    assert page(run) == before and "report.html" in capsys.readouterr().out
    assert before.count('alt="Drawing of product') == 2


def test_only_synthetic_respondents_are_called_so(run):
    tables = sorted(run.glob("plan_*.csv"))
    assert len(tables) == 6 and all(x.read_text().endswith(",synthetic\n") for x in tables)
    (run / "result.json").write_text(json.dumps(result(run) | {"synthetic": False}))
    write_report(run)
    assert SYNTHETIC not in page(run) and "<body>" in page(run)


def test_names_stay_text(solved, names):
    folder = solved("planned")
    assert "<script" not in page(folder) and "<img src=x" not in page(folder)
    assert all(name in words(page(folder)) for name in (names.case, names.machine, names.rival))
    for table in ("fleet", "allocation"):
        with (folder / f"plan_{table}.csv").open() as file:
            assert {row["machine"] for row in csv.DictReader(file)} == {f"'{names.machine}"}


def test_a_drawing_that_fails_costs_a_warning(tray):
    faulty = ("        axes.fill", "        assert width < 7, 'too wide'\n        axes.fill")
    study = solve(tray(faulty), "run", starts=2)
    wide = [product.design["width"].item() >= 7 for product in study.plan.products]
    assert study.status == "planned" and sorted(wide) == [False, True]
    warning = f"could not draw product {wide.index(True) + 1} (AssertionError: too wide)"
    assert warning in study.warnings[-1] and warning in words(page("run"), "warnings")
    assert re.findall(r"Drawing of product (\d)", page("run")) == [str(wide.index(False) + 1)]


@pytest.mark.parametrize(("cases", "note"), [(None, "is not in"), (b"x" * 999, "cannot be read")])
def test_the_plan_is_shown_without_its_history(run, cases, note):
    (run / "cases.sql").write_bytes(cases) if cases else (run / "cases.sql").unlink()
    write_report(run)
    assert note in words(page(run), "convergence") and "Make 2 products" in page(run)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_that_was_saved_again_gives_the_same_report(run, encoding):
    before = page(run)
    (run / "result.json").write_text(json.dumps(result(run)), encoding=encoding)
    assert write_report(run / "result.json") == run / "report.html"
    assert page(run) == before


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda r: r.pop("profit"), "profit is missing"),
        (lambda r: r.update(cost=float("nan")), "cost must be a number"),
        (lambda r: r.pop("format"), "not a result that atc-mdao wrote"),
        (lambda r: r.update(format=2), "format 2. Upgrade"),
        (lambda r: r.update(status="done"), "status is 'done'"),
        (lambda r: r["products"][1].update(price="9,5"), "products[1].price must be a number"),
        (lambda r: r["products"].pop(), "must have a number for each product"),
        (lambda r: r["products"][1]["design"].clear(), "has design.width"),
        (lambda r: r["market"]["curves"]["area"]["mean"].pop(), "market.curves.area must have"),
    ],
)
def test_a_damaged_result_is_explained(run, capsys, damage, cause):
    damage(record := result(run))
    (run / "result.json").write_text(json.dumps(record))
    assert main(["report", "run"]) == 2
    error = capsys.readouterr().err
    assert cause in error and "result.json" in error


def test_what_is_no_run_is_refused(run):
    (run / "result.json").write_text('{\n"format": 1,')
    Path("empty").mkdir()
    for path, cause in (("run", "line 2"), ("empty", "not a run's folder"), ("x", "no such file")):
        with pytest.raises(InputError, match=cause):
            write_report(path)


def test_any_hierarchy_gets_the_coordination_half(coordinated, names):
    problem, folder = coordinated
    shutil.copy(folder / "cases.sql", "rods.sql")
    assert write_report("rods.sql") == Path("rods_report.html")
    text, outcome = words(Path("rods_report.html").read_text("utf-8")), problem.driver.result
    assert f"Converged in {outcome.iter_count} iterations" in text and names.stage in text
    assert f"Objective {problem['system.objective'][0]:.7g}" in text
    assert f"rods.y[1] {outcome.limit_prices['rods.y[1]']:.4g}" in text
    assert "↓ x = y (2) rods" in text


def test_a_failed_run_shows_its_culprit(rods):
    problem = rods("cases.sql", longest=0.2)
    outcome = problem.run_driver()
    write_report(".")
    assert f"Not converged: links cannot agree {outcome.message}" in words(page("."))
    assert re.search('at-fault">rods', page("."))


def test_someone_elses_report_is_kept(coordinated):
    shutil.copy(coordinated[1] / "cases.sql", "cases.sql")
    Path("report.html").write_text("mine")
    with pytest.raises(InputError, match="did not write this file"):
        write_report("cases.sql")
    assert page(".") == "mine"
