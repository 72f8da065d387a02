import numpy as np
import openmdao.api as om
import pytest
from matplotlib.figure import Figure

from atc_mdao.groups.scale import Scale


def run(scale):
    problem = om.Problem(scale, reports=False)
    problem.setup()
    problem.run_model()
    return problem


def test_the_start_is_strictly_feasible_and_inside_the_survey():
    problem = run(Scale())
    assert problem["constraints"].max() < -0.1
    assert len(Scale.constraint_labels["constraints"]) == problem["constraints"].size
    surveyed = {
        "capacity": (200, 400),
        "aspect_ratio": (0.75, 1.33),
        "area": (100, 140),
        "tick_gap": (0.0625, 0.1875),
        "number_size": (0.75, 1.75),
    }
    for name, (low, high) in surveyed.items():
        assert low < problem[name].item() < high


def test_the_largest_dial_under_a_given_cover_is_found_by_a_stock_driver():
    problem = om.Problem(Scale(), driver=om.ScipyOptimizeDriver(disp=False), reports=False)
    problem.model.add_constraint("cover_size", upper=[12, 14])
    problem.model.add_objective("tick_gap", scaler=-10)
    problem.model.add_constraint("capacity", equals=300, ref=300)
    problem.setup()
    assert problem.run_driver().success
    # 12 inches less two gaps, the spring's least offset and the spring plate.
    assert problem["dial_diameter"] == pytest.approx(12 - 0.6 - 0.5 - 1.1, abs=1e-4)


def test_parameters_can_be_replaced():
    assert run(Scale(parameters={"y1": 0.5}))["base_size"] == pytest.approx([10, 10])
    with pytest.raises(ValueError, match="not 'y14'"):
        run(Scale(parameters={"y14": 1}))


def test_the_drawing_is_to_scale():
    problem = run(Scale())
    design = {name: problem[name] for name in problem.model.get_design_vars()}
    design["cover_width"] = np.array([12.0])
    axes = Figure().subplots()
    Scale().draw(axes, design)
    parts = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    assert (parts["cover"].get_width(), parts["cover"].get_height()) == (12, 11)
    assert (parts["dial"].radius, parts["pinion"].radius) == (4, 0.25)
    assert (parts["window"].get_width(), parts["rack"].get_height()) == (3, 4.5)
    for lever, length in (("long lever", 10.5), ("short lever", 5.5)):
        start, end = parts[lever].get_xydata()
        assert np.linalg.norm(end - start) == pytest.approx(length)
    assert axes.get_aspect() == 1
