"""Figures that follow from the paper's tables alone, whatever the survey."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from atc_mdao import load_case
from atc_mdao.planning.fleet import Candidates, PricePoint, Stage, plan_production
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.designer import Designer

TABLE_6 = pd.read_csv(files("atc_mdao.cases") / "scale_line" / "table_6.csv")
REVENUE, MATERIAL = 94_792_600, 5.23 * 3_720_000


@pytest.fixture(scope="module")
def table_6():
    case = load_case()
    factory = FactoryModel(case)
    designer = Designer(factory, MarketModel(case))
    designs = TABLE_6[list(case.design.variables)].to_numpy()
    line = Line(tuple(map(designer.evaluate, designs)), TABLE_6["price"].to_numpy())
    return factory, Candidates(line, [PricePoint(line.prices, TABLE_6["volume"].to_numpy(float))])


def test_revenue_and_material(table_6):
    _, candidates = table_6
    assert candidates.line.prices @ candidates.points[0].volumes == pytest.approx(REVENUE)
    assert [each.material_cost for each in candidates.line.designs] == pytest.approx([5.23] * 4)


def test_without_capability_limits_everything_runs_on_the_cheapest_press(table_6):
    assert np.flatnonzero(plan_production(*table_6, Stage.UNLIMITED).bought).tolist() == [3]


def test_the_fractional_fleet(table_6):
    found = plan_production(*table_6, Stage.CAPABLE)
    assert found.bought[0] == pytest.approx([0, 22.942, 0, 1.052, 0.795, 0, 0, 0, 0], abs=5e-4)
    assert REVENUE - MATERIAL - found.profit == pytest.approx(8_150_246.57, abs=0.01)


def test_the_whole_fleet_is_table_5s(table_6):
    found = plan_production(*table_6, Stage.WHOLE)
    assert found.bought[0].tolist() == [0, 23, 0, 1, 1, 0, 0, 0, 0]
    assert REVENUE - MATERIAL - found.profit == pytest.approx(8_180_776.80, abs=0.01)
    assert REVENUE - found.profit == pytest.approx(27.64e6, abs=5e3)
    assert found.profit == pytest.approx(67.16e6, abs=5e3)


def test_time_on_machine_2_by_product(table_6):
    found = plan_production(*table_6, Stage.CAPABLE)
    seconds = np.array([each.seconds for each in found.line.designs])
    millions = (found.units[0] * seconds)[:, :, 1].sum(axis=1) / 1e6
    assert millions == pytest.approx([56.80, 46.64, 42.02, 26.32], abs=5e-3)
