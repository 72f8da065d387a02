"""Falling prices, the exponent, today's shares and the table of current products."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from atc_mdao import InputError, init_case, load_case
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.loading.market.utilities import never_rising, with_competitor_prices
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.stages.exact_plan import today_plan

from ..lamps import Lamps, tied

FILES = {
    "case.toml": """\
[line]
products = 1
levels = "levels.csv"
current = "current.csv"
[line.fixed]
brand = "Acme"
[market]
size = 1000
partworths = "partworths.csv"
competitors = "competitors.csv"
interpolation = "linear"
""",
    "partworths.csv": "none,brand=Acme,brand=Zed,lid=no,lid=yes,price=10,price=20,price=30\n"
    "0,1,0,0,1,0,1,-2\n1,0,1,0,2,0,-1,-3\n",
    "levels.csv": "attribute,level,cost\nlid,no,2\nlid,yes,5\n",
    "current.csv": "product,lid,price,reprice,drop,share\nOld,no,15,Yes,,30%\n",
    "competitors.csv": "product,brand,lid,price,share\nRival,Zed,yes,20,0.45\n",
}


def write(*edits):
    Path("jars").mkdir(exist_ok=True)
    assert all(any(old in text for text in FILES.values()) for old, _ in edits)
    for name, text in FILES.items():
        for old, new in edits:
            text = text.replace(old, new)
        Path("jars", name).write_text(text)
    return "jars"


def market_key(line):
    return "size = 1000", f"size = 1000\n{line}"


def test_tying_is_the_least_squares_fit_that_never_rises():
    worths = np.random.default_rng(0).normal(size=(40, 6))
    assert never_rising(worths) == pytest.approx(np.array([tied(row) for row in worths]))


def test_prices_are_tied_before_every_utility_is_scaled():
    keys = market_key("falling_price = true\nexponent = 2")
    market = load_case(write(keys, ("30%", ""), ("0.45", ""))).market
    assert market.partworths["price"].tolist() == [[1, 1, -4], [0, -2, -6]]
    assert (market.none.tolist(), market.competitors["Rival"].tolist()) == ([0, 2], [3, 4])
    assert market.fixed_utilities.tolist() == [[2, 0], [2, 0]]


@pytest.mark.parametrize(
    "seed", [n for n in range(30) if Lamps(n).shares is not None and Lamps(n).current]
)
def test_calibrated_shares_are_those_given(seed):
    lamps = Lamps(seed)
    audit = today_plan(load_case(lamps.write())).audit
    shares = [*(product.share for product in audit.products), *audit.competitor_shares.values()]
    assert audit.ok and shares == pytest.approx(lamps.wanted_shares(), rel=1e-8)


def test_shares_of_sales_need_no_option_of_buying_nothing():
    no_none = [("none,", ""), ("\n0,1,0,0", "\n1,0,0"), ("\n1,0,1,0", "\n0,1,0")]
    audit = today_plan(load_case(write(*no_none, ("0.45", "70%")))).audit
    assert audit.ok and audit.products[0].share == pytest.approx(0.3, rel=1e-8)
    with pytest.raises(InputError, match=r"add to 75\.0%. The survey has no option"):
        load_case(write(*no_none))


def test_dearer_competitors_keep_their_constants():
    market = load_case(write()).market
    dearer = with_competitor_prices(market, 1.1)
    assert dearer.offers["Rival"]["price"] == pytest.approx(22)
    assert dearer.competitors["Rival"] - market.competitors["Rival"] == pytest.approx([-0.6, -0.4])


@pytest.mark.parametrize(
    ("change", "violation"),
    [
        (lambda x: {"partworths": {"price": x.partworths["price"] - [0, 0.1, 0]}}, "never rise"),
        (lambda x: {"none": x.none / 2}, "times the exponent"),
        (lambda x: {"constants": {**x.constants, "Old": 0.0}}, "The calibration gives Old"),
        (lambda x: {"similarity": 0.0, "current": x.current}, "The plan drops Old"),
    ],
)
def test_the_audit_checks_the_market_itself(change, violation):
    case = load_case(write(market_key("falling_price = true\nexponent = 2")))
    assert today_plan(case).audit.ok
    wrong = replace(case, market=replace(case.market, **change(case.market)))
    assert any(violation in found for found in audit_plan(wrong, Plan((), {}, ())).violations)


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (market_key("similarity = 1"), "[market] similarity: expected a number from 0 to 0.95"),
        (market_key("exponent = 0"), "[market] exponent: the number must be above zero"),
        (("30%", ""), "all need one, and it is missing for Old"),
        (("30%", "30"), "current.csv, row 2, column share: 30 is over 100%"),
        (("30%", "0%"), "column share: the number must be above zero"),
        (("30%", "70%"), "the shares add to 115.0%"),
        (("Yes", "maybe"), "column reprice: expected yes or no, not 'maybe'"),
        (("Old,no,15", "Old,no,35"), "35 is outside the surveyed range of price"),
        (("Old,no", "Old,half"), "the levels table has no lid 'half'"),
        (("Old,", "rival,"), "'rival' is in the competitors table too"),
        (("Old,", ","), "column product: the name is missing"),
        (("products = 1", "products = 2"), "only 1 of the 2 asked for beside the current ones"),
    ],
)
def test_a_fault_is_named(edit, fault):
    with pytest.raises(InputError) as caught:
        load_case(write(edit))
    assert fault in str(caught.value)


def test_no_new_product_needs_a_current_one():
    assert load_case(write(), products=0).line_sizes == (0,)
    with pytest.raises(InputError, match="at least one product"):
        load_case(write(("Old,no,15,Yes,,30%\n", ""), ("0.45", "")), products=0)


@pytest.mark.parametrize(
    ("edits", "warned"),
    [
        ([], False),
        ([("Rival,Zed", "Rival,acme")], True),
        ([("price,share\nRival", "price,firm,share\nRival"), (",0.45", ",Us,0.45")], True),
    ],
)
def test_a_competitor_that_looks_like_ours_is_pointed_to_the_current_table(edits, warned):
    warnings = load_case(write(*edits)).warnings
    assert any("[line] current" in warning for warning in warnings) == warned


def test_a_fraction_among_percentages_is_pointed_out():
    edits = [("lid=no,lid=yes", "lid=0%,lid=4%"), ("lid,no", "lid,0%"), ("lid,yes", "lid,4%")]
    case = load_case(write(*edits, ("Old,no", "Old,0%"), ("Zed,yes", "Zed,0.03")))
    assert any("0.03 is read as 0.03%. If it is 3%" in warning for warning in case.warnings)


def test_a_case_for_a_survey_ties_prices_and_nests_our_products():
    init_case("new", partworths=Path(write(), "partworths.csv"))
    market = load_case("new").market
    assert (market.falling_price, market.similarity) == (True, 0.5)
