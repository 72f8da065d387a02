"""``starts=0``: coordination does it all from the plugin's own design."""

import pytest

from ..pans import margin, plan, write_case


@pytest.mark.parametrize("strategy", ["milp", "penalty"])
def test_the_closed_form_is_reached(strategy):
    study = plan(write_case(size=3000), strategy, starts=0)
    assert study.profit == pytest.approx(margin(size=3000) - 1500, rel=2e-6)
    assert not study.optima


def test_a_design_that_fits_no_machine_after_stage_1_shrinks():
    study = plan(write_case(machines=[{"bed_width": 8}]), starts=0)
    assert study.profit == pytest.approx(margin(4.2) - 500, rel=2e-6)


def test_a_product_that_cannot_pay_is_not_made():
    assert plan(write_case(material=45), starts=0).status == "make nothing"


def test_the_built_in_case_ends_with_the_papers_fleet():
    study = plan(None, starts=0)
    assert (study.status, study.audit.violations) == ("planned", ())
    assert study.profit == pytest.approx(67.1e6, rel=0.01)
    assert list(study.plan.machines.values()) == [23, 1, 1]
