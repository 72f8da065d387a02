"""OpenMDAO's own models reach SLSQP's optimum with only the driver changed."""

import pytest
from openmdao.test_suite.test_examples.beam_optimization.multipoint_beam_group import (
    MultipointBeamGroup,
)

from .models import LOOP, as_all_in_one, linked, sellar


@pytest.mark.parametrize("partition", [LOOP, ["cycle"], 2, 3], ids=str)
def test_sellar(partition):
    as_all_in_one(sellar, partition)


def test_a_loop_that_is_cut_is_closed_by_its_links():
    problem = as_all_in_one(sellar, LOOP)
    assert {"y1", "y2"} <= linked(problem).keys()
    # The model's own solver ran only at the start, since Sellar's disciplines are differenced.
    assert problem.model.cycle.iter_count == 1


@pytest.mark.parametrize("partition", [["parallel", "volume_comp"], 2], ids=str)
def test_the_multipoint_beam(partition):
    sizes = {"num_elements": 20, "num_cp": 4, "num_load_cases": 2}
    as_all_in_one(lambda: MultipointBeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, **sizes), partition)
