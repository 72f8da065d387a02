import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials

from atc_mdao.components.bill_of_materials import BillOfMaterials
from atc_mdao.components.capability import Capability
from atc_mdao.components.capability_penalty import CapabilityPenalty
from atc_mdao.components.capacity import Capacity
from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.machine_cost import MachineCost
from atc_mdao.components.profit import Profit
from atc_mdao.components.scenario_demand import ScenarioDemand
from atc_mdao.components.shared_parts import SharedParts
from atc_mdao.components.specification import Specification
from atc_mdao.components.whole_machine_penalty import WholeMachinePenalty
from atc_mdao.components.workload import Workload

TIMES = [[10, 20, 0], [30, 5, 7]]
# A certain period and then two scenarios, which weigh 1, 0.2 and 0.6.
HORIZON = Horizon([0, 1, 1], [1, 0.25, 0.75], [100, 50, 150], 0.25)


def checked(component, **inputs):
    """Run a component, check its partials there by complex step, and return the Problem."""
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("component", component, promotes=["*"])
    problem.setup(force_alloc_complex=True)
    for name, value in inputs.items():
        problem[name] = value
    problem.run_model()
    assert_check_partials(problem.check_partials(method="cs", out_stream=None), 1e-10, 1e-10)
    return problem


def test_profit():
    problem = checked(
        Profit(products=2),
        volume=[100, 50],
        demand=[120, 45],
        price=[10, 20],
        material_cost=[4, 5],
        production_cost=300,
    )
    assert problem["profit"] == pytest.approx(600 + 750 - 300)
    assert problem["unsold"] == pytest.approx([-20, 5])


def test_profit_with_a_retailer():
    problem = checked(Profit(products=1, kept=0.75), volume=100, price=20, material_cost=4)
    assert problem["profit"] == pytest.approx(100 * (15 - 4))


def test_bill_of_materials():
    bill = BillOfMaterials(parts=3)
    problem = checked(bill, part_costs=[2, 3, 5], parts_needed=[1, 0, 1], level_cost=0.5)
    assert problem["material_cost"] == pytest.approx(7.5)


def test_workload_leaves_out_work_that_no_level_needs():
    workload = Workload(
        per_product=np.array([2.0, 3]),
        stroke_seconds=np.ones((2, 1)),
        given_seconds=np.array([[4.0], [5]]),
        needed=np.array([True, False]),
    )
    problem = checked(workload, volume=10, units=[[15], [1]])
    assert problem["shortfall"] == pytest.approx([5, -1])


def test_machine_cost():
    cost = MachineCost(
        products=2,
        capital_charge=np.array([100.0, 200, 300]),
        investment=np.array([500.0, 600, 700]),
        cost_per_second=np.array([1.0, 2, 3]),
        fixed_cost=9.0,
    )
    problem = checked(cost, bought=[1, 0.5, 2], machine_time=TIMES)
    assert problem["production_cost"] == pytest.approx(40 + 50 + 21 + 100 + 100 + 600 + 9)
    assert problem["outlay"] == pytest.approx(500 + 300 + 1400)


def test_capacity():
    capacity = Capacity(products=2, owned=np.array([1.0, 0, 2]), seconds_per_machine=10.0)
    problem = checked(capacity, bought=[2, 2.5, 0], machine_time=TIMES)
    assert problem["overtime"] == pytest.approx([10, 0, -13])


def test_workload():
    workload = Workload(
        per_product=np.array([2.0, 1]),
        stroke_seconds=np.array([[1.0, 2, 0], [0, 0, 0]]),
        given_seconds=np.array([[0.0, 0, 0], [0, 7, 9]]),
    )
    problem = checked(
        workload,
        volume=20,
        units=[[10, 25, 0], [0, 5, 16]],
        strokes=[3, 0],
        load_seconds=[0.5, 0],
        setup_time=[100, 0, 1],
    )
    assert problem["shortfall"] == pytest.approx([5, -1])
    assert problem["machine_time"] == pytest.approx([35 + 100, 25 * 6.5 + 35, 144 + 1])


def test_capability():
    problem = checked(Capability(needs=3), needs=[12, 45, 9], inverse_limits=[1 / 10, 1 / 60, 0])
    assert problem["excess"] == pytest.approx([0.2, -0.25, -1])


def test_capability_penalty_counts_only_work_on_machines_that_are_too_weak():
    limits = np.array([[[10, 20], [np.inf, np.inf]], [[40, 100], [25, 100]]])
    problem = checked(
        CapabilityPenalty(inverse_limits=1 / limits),
        needs=[15, 50],
        units=[[4, 99], [3, 99]],
        penalty_weight=2,
    )
    assert problem["penalty"] == pytest.approx(2 * ((4 * 0.5) ** 2 + (4 * 0.25) ** 2 + 3**2))


def test_whole_machine_penalty_counts_only_machines_that_are_partly_bought():
    penalty = WholeMachinePenalty(owned=np.array([1.0, 0, 0]), seconds_per_machine=10.0)
    # The loads are 2.3, 0.5 and 2.6 machines, on fleets of 2.4, 0.5 and 3.2.
    problem = checked(penalty, bought=[1.4, 0.5, 3.2], overtime=[-1, 0, -6], penalty_weight=3)
    assert problem["penalty"] == pytest.approx(3 * ((0.3 * 0.6) ** 2 + (0.5 * 0.5) ** 2))


def test_specification():
    specification = Specification(
        sources={"size": (2, "cm"), "cost": (1, None)},
        vectors={
            "needs": (np.array([[0.0, 1, 0], [0, 0, 0], [1, 0, 0]]), np.array([0.0, 40, 0]), None),
            "material_cost": (np.array([[0.0, 0, 2]]), np.array([1.5]), "USD"),
        },
    )
    problem = checked(specification, from_size=[3, 4], from_cost=5)
    assert problem["needs"] == pytest.approx([4, 40, 3])
    assert problem["material_cost"] == pytest.approx(11.5)


def test_scenario_demand():
    # The expected present number of buyers is 200, so these are shares of 10% and 30%.
    problem = checked(ScenarioDemand(products=2, horizon=HORIZON), demand=[20, 60])
    assert problem["scenario_demand"] == pytest.approx(np.array([[10, 30], [5, 15], [15, 45]]))


def test_profit_is_an_expected_present_value():
    problem = checked(
        Profit(products=2, horizon=HORIZON, existing=True),
        volume=[[10, 0], [5, 10], [20, 5]],
        demand=np.full((3, 2), 10),
        price=[10, 20],
        material_cost=[4, 5],
        production_cost=30,
        existing_margin=7,
    )
    assert problem["profit"] == pytest.approx(60 + 0.2 * 180 + 0.6 * 195 - 30 + 7)
    assert problem["unsold"] == pytest.approx(np.array([[0, -10], [-5, 0], [10, -5]]))


def test_machines_are_paid_for_by_period_and_run_by_scenario():
    cost = MachineCost(
        products=1,
        capital_charge=np.array([[100.0, 200], [80, 160]]),
        investment=np.array([100.0, 200]),
        cost_per_second=np.array([1.0, 2]),
        fixed_cost_varies=True,
        horizon=HORIZON,
    )
    times = [[[10, 0]], [[5, 5]], [[0, 20]]]
    problem = checked(cost, bought=[[1, 0], [2, 1]], machine_time=times, fixed_cost=9)
    assert problem["production_cost"] == pytest.approx(420 + 10 + 0.2 * 15 + 0.6 * 40 + 9)
    assert problem["outlay"] == pytest.approx(500)


def test_a_machine_serves_from_the_period_in_which_it_is_bought():
    fleet = {"owned": np.array([1.0, 0]), "seconds_per_machine": 10.0}
    capacity = Capacity(products=2, horizon=HORIZON, **fleet)
    problem = checked(capacity, bought=[[1, 0], [2, 1]], machine_time=np.full((3, 2, 2), 4))
    assert problem["overtime"] == pytest.approx(np.array([[-12, 8], [-32, -2], [-32, -2]]))
    assert problem["added"] == pytest.approx([3, 1])


def test_workload_by_scenario():
    workload = Workload(
        per_product=np.array([2.0]),
        stroke_seconds=np.array([[1.0, 2]]),
        given_seconds=np.zeros((1, 2)),
        horizon=HORIZON,
    )
    problem = checked(
        workload,
        volume=[10, 5, 20],
        units=[[[20, 0]], [[4, 4]], [[10, 31]]],
        strokes=3,
        load_seconds=0.5,
        setup_time=[[7, 0], [7, 8], [0, 0]],
    )
    assert problem["shortfall"].ravel() == pytest.approx([0, 2, -1])
    assert problem["machine_time"] == pytest.approx(np.array([[77, 0], [21, 34], [35, 201.5]]))


def test_shared_parts_shows_only_the_variables_that_are_tied():
    variables = {"sides": (np.ones(3), "cm", np.array([2, 0])), "wall": (np.ones(1), None, [0])}
    problem = checked(
        SharedParts(products=3, variables=variables),
        sides=[4, 5, 6],
        wall=7,
        tied=[[0, 0, 0], [1, 1, 0], [0, 1, 1]],
    )
    assert problem["shared"] == pytest.approx(np.array([[0, 0, 0], [6, 4, 0], [0, 4, 7]]))
