"""A plan says what it leans on."""

import os
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from atc_mdao import init_case, load_case
from atc_mdao.cli import main
from atc_mdao.planning import advice
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import exact_plan

from .pans import plan

DATA = Path(os.environ.get("ATC_MDAO_SURVEYS", Path(__file__).parents[3] / "shared" / "data"))
PLAIN, LIDDED = 0, 1


def warnings_of(people, line, similarity=0.5):
    """Return the warnings on a line of (level, price), for rows of part-worths."""
    header = "none,lid=no,lid=yes,price=10,price=20,price=30\n"
    Path("partworths.csv").write_text(header + "\n".join(people))
    Path("levels.csv").write_text("attribute,level,cost\nlid,no,2\nlid,yes,2\n")
    Path("case.toml").write_text(
        '[line]\nproducts = 2\nlevels = "levels.csv"\n[market]\nsize = 1000\n'
        f'partworths = "partworths.csv"\ninterpolation = "linear"\nsimilarity = {similarity}'
    )
    ascent = BlockAscent(load_case("."))
    designs = tuple(ascent.designer.evaluate(np.zeros(0), [level]) for level, _ in line)
    line = Line(designs, np.array([price for _, price in line], float))
    final = exact_plan(ascent.factory, ascent.market, line, Stage.NO_FACTORY)
    return list(advice.market_warnings(ascent, final))


def test_a_sound_line_has_no_warning():
    assert warnings_of(["0,0,1,0,-1,-2"], [(PLAIN, 15), (LIDDED, 25)]) == []


def test_a_price_at_the_top_and_buyers_who_like_it():
    top, liking = warnings_of(["0,0,0,0,-1,-2", "0,0,0,-1,-1,0"], [(LIDDED, 30)])
    assert top.startswith("Product 1: the price is at the top of the survey, $30.00")
    assert liking.startswith(
        f"Product 1: {0.5 / (0.5 + expit(-2)):.0%} of its buyers like its price"
    )


@pytest.mark.parametrize(
    ("people", "warned"),
    [
        (["0,0,1,0,-1,-2"], True),
        (["0,0,1,0,-1,-2", "0,0,1,0,-1,-2", "0,0,-0.3,0,-1,-2"], True),
        (["0,0,3,0,-1,-2", "0,0,3,0,-1,-2", "0,0,-3,0,-1,-2"], False),
    ],
)
def test_a_worse_product_at_the_same_price_is_named_unless_it_has_a_niche(people, warned):
    warnings = warnings_of(people, [(LIDDED, 20), (PLAIN, 20)])
    expected = "Product 2, at $20.00, is no better than Product 1, at $20.00"
    assert [warning.startswith(expected) for warning in warnings] == [True] * warned


def test_the_profit_with_a_nest_is_given_if_it_is_much_less():
    (warning,) = warnings_of(["1,0,0,0,-1,-2"], [(LIDDED, 20), (PLAIN, 20)], similarity=0)
    plain, nested = 18_000 * expit(np.log([2, 2**0.5]) - 2)
    assert f"earns ${nested:,.0f}, which is {1 - nested / plain:.0%} less" in warning
    assert warnings_of(["-5,0,0,0,-1,-2"], [(LIDDED, 20), (PLAIN, 20)], similarity=0) == []


@pytest.mark.skipif(not (DATA / "camera.csv").is_file(), reason="the public surveys are not here")
def test_latent_classes_of_the_camera_survey_are_not_all_charged_the_top_price():
    options = ["--model", "latent", "--segments", "3", "--holdout", "0", "--out", "fitted.csv"]
    brands = ["--combine", "brand=canon,sony,nikon,panasonic"]
    assert main(["fit", str(DATA / "camera.csv"), *options, *brands]) == 0
    init_case("cameras", partworths="fitted.csv")
    features = {"pixels": 0.2, "zoom": 0.2, "video": 0.1, "swivel": 0.1, "wifi": 0.1}
    rows = [f"{name},{level},{level * cost}" for name, cost in features.items() for level in (0, 1)]
    Path("cameras/levels.csv").write_text(
        "\n".join(["attribute,level,cost", "brand,canon,0.4", *rows])
    )
    settings = Path("cameras/case.toml")
    settings.write_text(settings.read_text().replace("products = 2", "products = 3"))
    study = plan("cameras")

    prices = np.array([product.price for product in study.plan.products])
    assert prices.size == 3 and prices.min() < 2.79 - 0.1
    has = np.array([[int(x.levels[name]) for name in features] for x in study.plan.products])
    for one, other in permutations(range(3), 2):
        if (has[one] <= has[other]).all() and prices[one] >= prices[other]:
            assert any(x.startswith(f"Product {one + 1}, at") for x in study.warnings)
