"""The analysis of a plan, against hand calculations and what ``evaluate`` gives for each change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from atc_mdao import InputError, evaluate, load_case, solve
from atc_mdao.cli import main
from atc_mdao.planning.analysis import answers
from atc_mdao.planning.evaluation import evaluate_lines
from atc_mdao.planning.loading.stated_line import read_lines

from ..kettles import LEVELS, Kettles

OUTLOOK = [(1, "only", 1.0, 1.0), (2, "slow", 0.6, 0.5), (2, "busy", 0.4, 3.0)]
CASES = {
    "levels": {"ours": True, "retailer": 0.2},
    "factory": {"factory": True, "outlook": OUTLOOK, "shared": True, "respond": True},
}
PROFILES, PRICES = [("steel", "no"), ("glass", "yes")], [24.0, 31.0]
LINE = pd.DataFrame(PROFILES, columns=list(LEVELS)).assign(price=PRICES)


def result_in(folder):
    return json.loads(Path(folder, "result.json").read_text())


def evaluated(case, line=LINE):
    """Return the study of ``evaluate``, without its files."""
    line.to_csv("changed.csv", index=False)
    case = load_case(case)
    return evaluate_lines(case, read_lines(Path("changed.csv"), case))[""]


@pytest.fixture(scope="module", params=CASES)
def run(request, tmp_path_factory):
    """A case's arithmetic, its folder, and the result of evaluating the line in it."""
    kettles, folder = Kettles(3, **CASES[request.param]), tmp_path_factory.mktemp("kettles")
    LINE.to_csv(folder / "line.csv", index=False)
    evaluate(kettles.write(folder / "case"), folder / "line.csv", folder / "run")
    return kettles, folder / "case", result_in(folder / "run")


def scale_columns(case, factor, columns_by_file):
    for name, columns in columns_by_file.items():
        if (case / name).exists():
            table = pd.read_csv(case / name, keep_default_na=False, na_values=[""])
            changes = (table["firm"] != "ours") if "firm" in table else True
            for column in columns:
                table[column] = table[column] * np.where(changes, factor, 1.0)
            table.to_csv(case / name, index=False)


@pytest.mark.parametrize(("side", "factor"), [("down", 0.9), ("up", 1.1)])
def test_each_bar_of_the_tornado_is_what_evaluate_gives(run, side, factor):
    kettles, case, result = run
    inputs = {
        "Market size": {"outlook.csv": ["size"]},
        "Material costs": {"parts.csv": ["material_cost"], "levels.csv": ["cost"]},
        "Competitors' prices": {"competitors.csv": ["price"]},
    }
    if kettles.factory:
        inputs["Machine rates"] = {"machines.csv": ["machine_rate"]}
        inputs["Machine prices"] = {"machines.csv": ["investment"]}
    settings = {"Market size": ("size", kettles.size), "Material costs": ("unit_cost", 3)}
    expected = {}
    for name, columns in inputs.items():
        changed = shutil.copytree(case, Path(name))
        scale_columns(changed, factor, columns)
        if name in settings:
            key, value = settings[name]
            text = (changed / "case.toml").read_text()
            text = text.replace(f"{key} = {value}", f"{key} = {factor * value}")
            (changed / "case.toml").write_text(text)
        expected[name] = evaluated(changed).profit
    assert {x["input"]: x[side] for x in result["tornado"]} == pytest.approx(expected, rel=1e-6)


def test_each_point_of_a_price_curve_is_what_evaluate_gives(run):
    _, case, result = run
    curve = result["product_accounts"][1]["price_curve"]
    assert [point["price"] for point in curve] == sorted([*np.linspace(10, 40, 9), 31])
    for point in curve:
        study = evaluated(case, LINE.assign(price=[PRICES[0], point["price"]]))
        assert point["profit"] == pytest.approx(study.profit, rel=1e-6)
        assert point["share"] == pytest.approx(study.audit.products[1].share, rel=1e-6)


def test_the_products_accounts_add_up_to_the_audited_ones(run):
    kettles, _, result = run
    parts = [*result["product_accounts"], *filter(None, [result["existing_accounts"]])]
    for key in ("revenue", "cost", "profit"):
        assert sum(part[key] for part in parts) == pytest.approx(result[key])
    for kind, amount in result["costs"].items():
        assert sum(part["costs"].get(kind, 0) for part in parts) == pytest.approx(amount)
    if kettles.factory:
        shell, timer = kettles.tooling
        tooling = [part["costs"]["tooling"] for part in parts]
        assert tooling == pytest.approx([shell / 2, shell / 2 + timer])
    else:
        sold = kettles.size * kettles.shares(PROFILES, PRICES)[0][:2]
        margins = kettles.kept * np.array(PRICES) - kettles.unit_costs(PROFILES)
        assert [part["profit"] for part in parts[:2]] == pytest.approx(sold * margins)


@pytest.mark.parametrize("index", [0, 1])
def test_what_a_product_adds_and_where_its_buyers_come_from(run, index):
    kettles, case, result = run
    product = result["product_accounts"][index]
    without = evaluated(case, LINE.drop(index))
    assert product["loss_without"] == pytest.approx(result["profit"] - without.profit, rel=1e-6)

    before = kettles.shares(PROFILES, PRICES)[0]
    after = kettles.shares([PROFILES[1 - index]], [PRICES[1 - index]])[0]
    gains = (after[:5] - np.delete(before, index)[:5]) / before[index]
    origins = product["buyers_from"]
    assert [origins["line"], *origins["competitors"].values()] == pytest.approx(gains, abs=1e-5)
    assert origins["no_purchase"] == pytest.approx(1 - gains.sum(), abs=1e-5)


def test_a_large_case_uses_marginal_costs_and_says_so(monkeypatch):
    monkeypatch.setattr(answers, "_MOST_SIMPLEX_ITERATIONS", 0)
    LINE.to_csv("line.csv", index=False)
    study = evaluate(Kettles(3, factory=True).write(), "line.csv", "run")
    result = result_in("run")
    assert not (result["changes_exact"] or result["price_curves_exact"])
    assert "estimated at marginal cost" in Path("run/report.html").read_text("utf-8")
    (materials,) = (x for x in result["tornado"] if x["input"] == "Material costs")
    demanded = sum(x.demand * x.unit_material_cost for x in study.audit.products)
    assert materials["up"] == pytest.approx(study.profit - 0.1 * demanded)


def test_the_runners_up_are_other_lines_that_evaluate_to_their_profits():
    case = Kettles(3, factory=True).write()
    study = solve(case, "run", starts=4)
    lines = result_in("run")["lines"]
    assert [line["line"] for line in lines] == ["Plan", "Runner-up 1", "Runner-up 2", "Runner-up 3"]
    profits = [line["profit"] for line in lines]
    assert profits == sorted(profits, reverse=True) and profits[0] == study.profit
    assert len({frozenset(str(x["levels"]) for x in line["products"]) for line in lines}) == 4
    # Twelve people cannot tell lines apart that are within a tenth of each other.
    assert profits[1] > 0.9 * profits[0] and 0 < lines[1]["beats_plan"] < 0.5
    low, high = result_in("run")["profit_interval"]
    assert low < study.profit < high and len(result_in("run")["share_intervals"]) == 2 + 4 + 1

    evaluate(case, "run/plan_lines.csv", "again")
    assert [line["profit"] for line in result_in("again")["lines"]] == pytest.approx(profits)
    found = pd.DataFrame(result_in("run")["optima"][1]["products"])
    assert evaluated(case, found).status == "planned"


def test_lines_that_all_break_a_limit_are_still_reported():
    Path("lines.csv").write_text("line,body,timer,price\nDear,steel,no,65\nCheap,steel,no,1\n")
    assert main(["evaluate", str(Kettles(3).write()), "lines.csv", "--out", "run"]) == 1
    assert [line["profit"] for line in result_in("run")["lines"]] == [None, None]
    assert "price is 1, below its limit" in Path("run/report.html").read_text("utf-8")


def test_several_lines_keep_their_names_and_one_may_break_a_limit():
    kettles = Kettles(3)
    Path("lines.csv").write_text(
        "line,product,body,timer,price\nPair,Workaday,steel,no,24\nDear,Lux,steel,no,65\n"
        "pair,=Halcyon,glass,yes,31\nSolo,,steel,no,24\n"
    )
    study = evaluate(kettles.write(), "lines.csv", "run")
    result = result_in("run")
    pair, dear, solo = result["lines"]
    for line, count in (pair, 2), (solo, 1):
        shares = kettles.shares(PROFILES[:count], PRICES[:count])[0][:count]
        margins = PRICES[:count] - kettles.unit_costs(PROFILES[:count])
        assert line["profit"] == pytest.approx(kettles.size * shares @ margins)
    assert (study.profit, result["products"]) == (pair["profit"], pair["products"])
    names = [product["name"] for line in (pair, solo) for product in line["products"]]
    assert names == ["Workaday", "=Halcyon", "Product 1"]
    assert dear["profit"] is None and "Lux: the surveyed attribute price is 65" in dear["message"]
    assert "volume" not in dear["message"] and f"Dear: {dear['message']}" in result["warnings"]
    assert pd.read_csv("run/plan_products.csv")["product"].tolist() == ["Workaday", "'=Halcyon"]


def with_segments(kettles, people):
    case = kettles.write()
    worths = pd.read_csv(case / "partworths.csv")
    worths.insert(0, "respondent", [f"r{number}" for number in range(len(worths))])
    worths.to_csv(case / "partworths.csv", index=False)
    (case / "people.csv").write_text(people)
    text = (case / "case.toml").read_text()
    (case / "case.toml").write_text(text.replace("[market]", '[market]\nsegments = "people.csv"'))
    return case


def test_a_segments_shares_and_profit_are_those_of_its_people():
    kettles = Kettles(3, ours=True)
    rows = [
        f"r{n},{'North' if n < 4 else 'south' if n % 2 else 'South'}" for n in range(10, -1, -1)
    ]
    LINE.to_csv("line.csv", index=False)
    study = evaluate(
        with_segments(kettles, "\n".join(["respondent,Region", *rows])), "line.csv", "run"
    )
    assert "people.csv: it has no row for the respondents r11." in study.warnings
    segments = result_in("run")["segments"]
    assert [(x["value"], x["respondents"]) for x in segments] == [
        ("North", 4),
        ("South", 7),
        ("", 1),
    ]

    offers = [*zip(PROFILES, PRICES, strict=True), *(rival[1:3] for rival in kettles.rivals)]
    utilities = [kettles.appeal([levels])[0] - price * kettles.slope for levels, price in offers]
    north = softmax([*utilities, kettles.none], axis=0)[:, :4].mean(axis=1)
    margin = north[:2] @ (PRICES - kettles.unit_costs(PROFILES)) + north[5] * (27 - 11)
    assert segments[0]["shares"] == pytest.approx(north[:2])
    assert segments[0]["profit"] == pytest.approx(kettles.size * 4 / 12 * margin)
    assert sum(segment["profit"] for segment in segments) == pytest.approx(study.profit)


@pytest.mark.parametrize(
    ("people", "fault"),
    [
        ("who,region\nr0,North\n", "people.csv: the column respondent is missing"),
        ("respondent,region\nx,North\n", "people.csv: it has no row for the respondents r0, r1"),
        ("respondent,region\nr0,North\nr0,South\n", "row 3, column respondent: 'r0' is already"),
    ],
)
def test_a_bad_table_of_segments_is_refused(people, fault):
    with pytest.raises(InputError, match=fault):
        load_case(with_segments(Kettles(3), people))
