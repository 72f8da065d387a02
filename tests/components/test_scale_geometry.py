from importlib.resources import files

import numpy as np
import openmdao.api as om
import pandas as pd
import pytest
from openmdao.utils.assert_utils import assert_check_partials

from atc_mdao.components.scale_geometry import VARIABLES, ScaleGeometry

NAMES = [name for name, *_ in VARIABLES]
TABLE_1 = pd.read_csv(files("atc_mdao.groups") / "scale_parameters.csv", index_col=0)["value"]
TABLE_6 = pd.read_csv(files("atc_mdao.cases") / "scale_line" / "table_6.csv")


def evaluate(design):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("scale", ScaleGeometry(parameters=dict(TABLE_1)), promotes=["*"])
    problem.setup(force_alloc_complex=True)
    for name, value in design.items():
        problem.set_val(name, value)
    problem.run_model()
    return problem


@pytest.mark.parametrize(("row", "capacity"), list(enumerate([291.467, 257.346, 200.210, 257.773])))
def test_table_6_designs_give_table_6_characteristics(row, capacity):
    product = TABLE_6.iloc[row]
    problem = evaluate(product[NAMES])
    assert problem["capacity"] == pytest.approx(capacity, abs=5e-4)
    for name in ("capacity", "aspect_ratio", "area", "tick_gap", "number_size"):
        assert problem[name] == pytest.approx(product[name], rel=0.006)
    assert problem["constraints"].max() <= 0.005 + 1e-12


def test_constraints_and_sizes_match_a_hand_calculation():
    values = [5, 6, 3, 4, 2, 50, 1.4, 5, 0.5, 1, 1.5, 7, 14, 10.6]
    problem = evaluate(dict(zip(NAMES, values, strict=True)))
    # The base is 13.4 by 10, which leaves 12 from the spring to the far edge.
    expected = [12 - 4.63 - 1.1 - 1 - 5, 11 - 13, 7.6 - 12, 7 - 13.4, 2 - 11, 7 - 10, 8.1 - 12]
    assert problem["constraints"] == pytest.approx([*expected, 160**0.5 - 11])
    assert problem["cover_size"] == pytest.approx([14, 10.6])
    assert problem["base_size"] == pytest.approx([13.4, 10])
    sizes = [problem[f"{part}_size"].item() for part in ("long_lever", "short_lever", "rack")]
    assert sizes == pytest.approx([11, 7, 5])


@pytest.mark.parametrize("design", [{}, dict(TABLE_6.iloc[1][NAMES]), {"spring_rate": 2.0}])
@pytest.mark.filterwarnings("ignore:(?s).*zero derivatives")
def test_partials(design):
    data = evaluate(design).check_partials(method="cs", out_stream=None)
    assert_check_partials(data, atol=1e-10, rtol=1e-10)


def test_number_size_has_no_pole_at_a_tiny_capacity():
    problem = evaluate({})
    sizes = []
    for rate in np.linspace(1, 10, 200):
        problem.set_val("spring_rate", rate)
        problem.run_model()
        sizes.append(problem["number_size"].item())
    assert np.all(np.diff(sizes) <= 0)
    assert sizes[0] == pytest.approx(1.29 * (4 - 0.31))
