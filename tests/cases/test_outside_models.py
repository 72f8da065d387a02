"""Other people's models reach their optima, as a Hierarchy and with only the driver changed."""

import runpy

import pytest

pytest.importorskip("dymos")
pytest.importorskip("openaerostruct")

from atc_mdao.cases.outside import brachistochrone
from atc_mdao.cases.outside.models import MODELS, optimum

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("way", ["hierarchy", "partition"])
@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("Two phases, 10 segments", brachistochrone.OPTIMUM),
        # SLSQP's optima of the ordinary models.
        ("Rigid wing, 7 nodes", 0.05847408),
        ("Beam, stress, 2 loads", 0.03459818),
    ],
)
def test_the_optimum(name, best, way):
    assert optimum(MODELS[name], way) == pytest.approx(best, rel=1e-5)


def test_the_flexible_wing_links_its_design_and_no_mesh():
    problem = runpy.run_module("atc_mdao.cases.outside.wing", run_name="__main__")["problem"]
    assert problem.driver.result.success
    assert problem["cruise.fuelburn"] == pytest.approx(96310.86, rel=1e-5)
    links = problem.driver.partition.links.values()
    assert {link.variable: link.size for link in links} == {
        "wing.twist_cp": 3,
        "wing.thickness_cp": 3,
    }
