"""Utility between levels, on prices so uneven that a spline rises where every part-worth falls."""

import re

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from atc_mdao import InputError, load_case

from .pans import COST, plan, write_case

PRICES, WORTHS = [10, 40, 45, 50], [1, -1, -3, -3.5]
SURVEY = "none,area=10,area=20,price=10,price=40,price=45,price=50\n0,0,0.5,1,-1,-3,-3.5\n"
CURVES = {
    "monotone": PchipInterpolator(PRICES, WORTHS),
    "linear": lambda price: np.interp(price, PRICES, WORTHS),
}


def uneven(market="", **files):
    return write_case(hours=10, market=market, files={"partworths.csv": SURVEY} | files)


def profit(kind, price, outside=0.0):
    return 1000 * expit(0.4 + CURVES[kind](price) - outside) * (price - COST) - 500


@pytest.mark.parametrize("kind", CURVES)
def test_the_best_price_is_found_with_a_rival_between_levels(kind):
    market = f'interpolation = "{kind}"\ncompetitors = "rivals.csv"'
    study = plan(uneven(market, **{"rivals.csv": "product,area,price\nRival,10,25\n"}), starts=2)
    best = profit(kind, np.linspace(10, 50, 40_001), np.logaddexp(0, CURVES[kind](25))).max()
    assert study.profit == pytest.approx(best, rel=1e-6)
    assert not study.warnings


def test_an_optimum_at_a_corner_of_straight_lines():
    survey = "none,area=10,area=14,area=20,price=10,price=30,price=50\n0,0,2,0,1,0.5,-16\n"
    study = plan(uneven('interpolation = "linear"', **{"partworths.csv": survey}), starts=2)
    assert study.profit == pytest.approx(1000 * expit(2.5) * (30 - COST) - 500, rel=1e-6)
    assert not study.warnings


def test_a_spline_that_overshoots_is_warned_of_with_what_the_plan_earns_without_it():
    (warning,) = load_case(uneven()).warnings
    assert "through price overshoots its part-worths by 1.02" in warning
    assert "between 10 and 40" in warning
    study = plan(uneven(), starts=2)
    earned = re.search(r"earn \$([\d,]+), not", study.warnings[1])[1].replace(",", "")
    assert float(earned) == pytest.approx(profit("monotone", study.plan.products[0].price), abs=1)


def test_the_default_is_a_spline():
    assert (
        load_case(uneven()).fingerprint == load_case(uneven('interpolation="spline"')).fingerprint
    )
    assert (
        load_case(uneven()).fingerprint != load_case(uneven('interpolation="linear"')).fingerprint
    )


def test_an_unknown_interpolation_is_refused():
    with pytest.raises(InputError, match=r"\[market\] interpolation: expected"):
        load_case(uneven('interpolation = "cubic"'))
