"""Lines of chosen levels, against brute force and closed forms."""

import json
from itertools import combinations
from pathlib import Path

import pytest
from scipy.special import expit

from atc_mdao import solve
from atc_mdao.planning.search import enumeration

from . import kettles, pans
from .kettles import Kettles

POINTS = 15, 22, 28, 35
KINDS = [
    ({}, 6),
    ({"products": 1}, 2),
    ({"products": 3, "retailer": 0.2}, 4),
    ({"points": POINTS, "retailer": 0.1}, 4),
    ({"factory": True}, 6),
    ({"factory": True, "products": 1}, 5),
    ({"factory": True, "points": POINTS[1:]}, 3),
]
CASES = list(enumerate(kind for kind, count in KINDS for _ in range(count)))


@pytest.mark.parametrize(("seed", "kind"), CASES)
def test_the_profit_is_that_of_an_independent_enumeration(seed, kind):
    case = Kettles(seed, **kind)
    study = pans.plan(case.write())
    assert study.profit == pytest.approx(case.best(), rel=1e-4)
    assert study.audit.ok and study.enumerated
    assert all(stage.converged for stage in study.stages)


@pytest.mark.parametrize("seed", range(3))
def test_with_too_many_lines_to_list_a_local_search_claims_no_proof(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "LEVELS", type(enumeration.LEVELS)(most_work=0))
    case = Kettles(seed, products=3)
    study = pans.plan(case.write(), starts=2)
    assert study.profit == pytest.approx(case.best(), rel=1e-4)
    assert study.enumerated is None


def test_levels_are_coordinated_with_no_search_too():
    case = Kettles(0, factory=True)
    study = pans.plan(case.write(), starts=0)
    assert (study.status, study.enumerated) == ("planned", None)
    assert 0.8 * case.best() < study.profit < case.best() * (1 + 1e-4)


def test_the_result_and_the_report_give_the_levels_and_the_cost_of_each_change():
    case = Kettles(1)
    solve(case.write(), "run")
    record = json.loads(Path("run/result.json").read_text())
    line = [tuple(each["levels"][name] for name in kettles.LEVELS) for each in record["products"]]
    prices = [each["price"] for each in record["products"]]

    def profit(line):
        return case.size * case.shares(line, prices)[0][:2] @ (prices - case.unit_costs(line))

    expected = {}
    for n, own in enumerate(line):
        for k, (name, levels) in enumerate(kettles.LEVELS.items()):
            for level in levels:
                if (other := (*own[:k], level, *own[k + 1 :])) not in (*line, case.banned):
                    changed = [*line[:n], other, *line[n + 1 :]]
                    expected[n + 1, name, level] = profit(changed) - profit(line)
    found = {tuple(x.values())[:3]: x["profit_change"] for x in record["level_changes"]}
    assert found == pytest.approx(expected) and max(found.values()) < 0
    assert record["search"] == {"exact": True, "lines": len(list(combinations(range(5), 2)))}
    page = Path("run/report.html").read_text("utf-8")
    assert all(f"{-change:,.0f}" in page for change in found.values())
    assert "The search is exact" in page and "Beside the competitors" in page


def write_pans(lid, size):
    """The pan, with a lid that is worth ``lid`` and takes $1 and 5 s of the press."""
    files = {
        "partworths.csv": "none,area=10,area=20,price=10,price=40,lid=no,lid=yes\n"
        f"0,3,5,-2,-8,0,{lid}\n",
        "levels.csv": "attribute,level,cost,part\nlid,no,0,\nlid,yes,0.4,lid\n",
        "parts.csv": "part,per_product,material_cost\npan,1,3\nlid,1,1\n",
    }
    line = 'levels = "levels.csv"'
    return pans.write_case(operations=[{}, {"part": "lid"}], files=files, line=line, size=size)


@pytest.mark.parametrize(
    ("worth", "size", "level", "best"),
    [
        (0.5, 400, "yes", pans.margin(5.1, 4.6, 400) - 500),
        (0.2, 400, "no", pans.margin(size=400) - 500),
        # A lid pays for its own time, but not for the second press that it needs.
        (0.4, 1000, "no", pans.margin() - 500),
        (1.5, 1000, "yes", pans.margin(6.1, 4.6, most=720) - 1000),
    ],
)
def test_levels_mix_with_a_design_and_bring_their_parts(worth, size, level, best):
    study = pans.plan(write_pans(worth, size), starts=2)
    (product,) = study.plan.products
    assert study.profit == pytest.approx(best, rel=1e-6)
    assert (product.levels, product.design["width"]) == ({"lid": level}, pytest.approx(9))
    assert any(each.part == "lid" for each in study.plan.allocation) == (level == "yes")


def earned(price, kept=1.0):
    share = expit(pans.UTILITY - 0.2 * price)
    return 1000 * share * (kept * price - pans.COST) - 500


@pytest.mark.parametrize(
    ("line", "retailer", "price"),
    [
        ('levels = "points.csv"', 0, max([19, 23, 30], key=earned)),
        ("price_range = [24, 30]", 0, 24),
        ("price_range = [24, 24]", 0, 24),
        ("price_range = [25, 30]", 0.3, 25),
    ],
)
def test_price_points_a_price_range_and_a_retailer_beside_a_design(line, retailer, price):
    files = {"points.csv": "attribute,level\nprice,19\nprice,23\nprice,30\n"}
    folder = pans.write_case(line=line, market=f"retailer_margin = {retailer}", files=files)
    study = pans.plan(folder, starts=2)
    assert study.plan.products[0].price == pytest.approx(price)
    assert study.profit == pytest.approx(earned(price, 1 - retailer), rel=1e-6)
