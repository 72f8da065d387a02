import numpy as np
import openmdao.api as om
import pytest
from matplotlib.figure import Figure
from openmdao.utils.assert_utils import assert_check_partials

from atc_mdao import load_case
from atc_mdao.planning.examples import example_folder

DESIGN = {"length": 40.0, "width": 30.0, "depth": 25.0, "foam": 5.0, "sheet": 1.0}


@pytest.fixture
def box():
    problem = om.Problem(load_case(example_folder("cool_box")).design.build(), reports=False)
    problem.setup(force_alloc_complex=True)
    problem.run_model()
    return problem


def test_the_start_is_feasible(box):
    assert box["limits"].max() < 0


def test_outputs_match_a_hand_calculation(box):
    for name, value in DESIGN.items():
        box.set_val(name, value)
    box.run_model()
    # Outside it is 50 by 40 by 35 cm: 10,300 cm² around a liner of 5,900 cm² and 40 L of foam.
    shell, lid, foam, liner = 8300 * 2.7e-4, 2000 * 2.7e-4, 1.6, 1.18
    expected = {
        "capacity": 30,
        "ice_hours": 0.93 * 30 / (3e-4 * 8100 / 5 + 0.2),
        "weight": shell + lid + foam + liner + 0.6,
        "shell_size": [50, 40],
        "shell_material_cost": 6 * shell,
        "lid_material_cost": 6 * lid,
        "core_material_cost": 5 * foam + 3 * liner,
        "shell_draw_force": 0.204 * 180,
        "shell_draw_strokes": 3.5,
        "shell_draw_load_seconds": 6 + 4 * shell,
        "limits": [40 - 1 / 0.022, -1, -10],
    }
    for name, value in expected.items():
        assert box[name] == pytest.approx(value), name


def test_partials(box):
    assert_check_partials(box.check_partials(method="cs", out_stream=None), atol=1e-10, rtol=1e-10)


def test_the_drawing_is_to_scale(box):
    axes = Figure().subplots()
    box.model.draw(axes, {name: np.array([value]) for name, value in DESIGN.items()})
    shapes = {patch.get_label(): patch.get_xy() for patch in axes.patches}
    assert np.ptp(shapes["inside"], axis=0).tolist() == [40, 25]
    assert shapes["lid"].max(axis=0).tolist() == [25, 35]
