"""Whole studies of the scale, against best-known plans and the paper."""

import json
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from .pans import plan

DATA = Path(__file__).parent.parent / "data"
TABLE_6 = pd.read_csv(files("atc_mdao.cases") / "scale_line" / "table_6.csv")

planned = cache(plan)


@pytest.mark.parametrize("name", ["reference", "narrow-press", "small-market"])
def test_the_best_known_profit_is_reached(name):
    best = json.loads((DATA / name / "best-known.json").read_text())
    study = planned(DATA / name)
    assert (study.status, study.audit.violations) == ("planned", ())
    assert study.profit >= best["profit"] * (1 - 1e-4)
    assert study.relaxed_profit >= best["relaxed_profit"] * (1 - 1e-4)
    assert study.plan.machines == best["machines"]
    assert all(stage.converged for stage in study.stages)


def test_designs_bend_to_the_narrow_press_product_by_product():
    study = planned(DATA / "narrow-press")
    narrow = {
        each.product
        for each in study.plan.allocation
        if (each.part, each.machine) == ("cover", "Press B")
    }
    longest = [
        max(each.design["cover_length"], each.design["cover_width"]).item()
        for each in study.plan.products
    ]
    assert 0 < len(narrow) < len(longest)
    assert {number for number, side in enumerate(longest) if side <= 10.8 + 1e-5} == narrow
    assert any(limit.kind == "capability" and limit.shadow_price > 0 for limit in study.limits)


def test_the_built_in_case_ends_near_tables_5_and_6():
    study = plan(None)
    ours = pd.DataFrame(each.characteristics for each in study.audit.products)
    ours["price"] = [each.price for each in study.plan.products]
    misses = np.abs(ours.to_numpy()[:, None] / TABLE_6[ours.columns].to_numpy() - 1).max(axis=2)
    assert study.profit == pytest.approx(67.1e6, rel=0.01)
    assert misses[linear_sum_assignment(misses)].max() < 0.03
    assert list(study.plan.machines.values()) == [23, 1, 1]
