"""The audit's accounts by hand, and each of its checks on a plan that is wrong in that way."""

import numpy as np
import pytest
from scipy.special import lambertw, softmax

from atc_mdao import load_case
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.plan import Assignment, Plan, Product

HOURS = "hours_per_period = 1"


def tray_product(width=7.5, volumes=(100.0,)):
    """A tray costs $3, and 5 s at 2 cents on the Large press. It sells for $20."""
    by_scenario = volumes if volumes[1:] else None
    return Product(20.0, np.mean(volumes), {"width": np.array([width])}, volumes=by_scenario)


@pytest.fixture
def sharing(tray):
    def audit(asked="['pan']", widths=(7.5, 7.5), shared=(("pan", ((0, 1),)),)):
        folder = tray(
            case_toml=("[market]", f"shared_parts = {asked}\n[market]"),
            design_py=("Group):\n", "Group):\n    part_variables = {'pan': ['width']}\n"),
            operations_csv=[("seconds", "seconds,tooling_cost,setup_hours"), (",1\n", ",1,70,.1")],
        )
        work = tuple(Assignment(j, "pan", "draw", "Large", 100.0) for j in range(2))
        plan = Plan(tuple(map(tray_product, widths)), {"Large": 1}, work, shared=dict(shared))
        return audit_plan(load_case(folder), plan)

    return audit


@pytest.mark.parametrize(("change", "sets"), [({}, 1), ({"asked": "'choose'", "shared": ()}, 2)])
def test_tooling_and_set_up_are_paid_once_for_a_shared_part(sharing, change, sets):
    audit = sharing(**change)
    assert audit.violations == ()
    assert audit.tooling_cost == 70 * sets
    assert audit.machine_seconds.sum() == pytest.approx(1000 + 360 * sets)
    assert audit.profit == pytest.approx(200 * (17 - 0.1) - 500 - sets * (70 + 7.2))


@pytest.mark.parametrize(
    ("change", "violation"),
    [
        ({"widths": (7.5, 7.501)}, "share the pan, but their width is 7.5 and 7.501."),
        ({"shared": ()}, "do not all share one pan, as the case requires."),
        ({"asked": "[]"}, "shares a pan that cannot be shared."),
        ({"asked": "'choose'", "shared": {"pan": ((0, 2),)}}, "a pan that cannot be shared."),
    ],
)
def test_wrong_sharing(sharing, change, violation):
    (found,) = sharing(**change).violations
    assert found.endswith(violation)


@pytest.fixture
def outlook(tray):
    def audit(volumes=(300.0, 100.0, 1000.0), fleets=(1, 2), keys="", units=None):
        folder = tray(
            case_toml=[
                ("size = 1000", "outlook = 'outlook.csv'"),
                (HOURS, f"{HOURS}\ndiscount_rate = 0.25\n{keys}"),
            ],
            outlook_csv="period,scenario,probability,size\n1,,,1000\n2,low,.25,500\n2,high,.75,3000",
            operations_csv=[("seconds", "seconds,tooling_cost"), (",1\n", ",1,70")],
        )
        work = (Assignment(0, "pan", "draw", "Large", n, k) for k, n in enumerate(units or volumes))
        periods = tuple({"Large": count} for count in fleets)
        plan = Plan((tray_product(volumes=volumes),), periods[-1], tuple(work), periods=periods)
        return audit_plan(load_case(folder), plan)

    return audit


@pytest.mark.parametrize(
    ("keys", "first", "second"), [("", 500, 500), ("machine_life_years = 1", 625, 1250)]
)
def test_profit_is_the_expected_present_value(outlook, keys, first, second):
    audit = outlook(keys=keys)
    profits = [300 * 16.9 - first - 70, 100 * 16.9 - second, 1000 * 16.9 - second]
    assert audit.violations == ()
    assert [each.profit for each in audit.scenarios] == pytest.approx(profits)
    assert audit.profit == pytest.approx(np.dot(profits, [1, 0.25 / 1.25, 0.75 / 1.25]))


@pytest.mark.parametrize(
    ("change", "violation"),
    [
        ({"volumes": (300, 200, 1000)}, "Period 2 low: Product 1 has a volume of 200.0, above its"),
        ({"fleets": (1, 1)}, "Period 2 high: Large has 5,000 s of work, above its capacity"),
        ({"fleets": (0, 2)}, "Period 1: Large has 1,500 s of work, above its capacity of 0"),
        ({"fleets": (3, 2)}, "The fleet has 2 of Large in period 2, but machines are kept."),
        ({"fleets": (0.5, 2)}, "The fleet has 0.5 of Large, which is not a whole number."),
        ({"fleets": (2,)}, "The plan does not have a fleet for each period."),
        ({"keys": "capital_budget = 900"}, "The machines bought cost 1,000, above the capital"),
        ({"units": (300, 99, 1001)}, "Period 2 low: Product 1: pan draw is done 99.0 times"),
        ({"volumes": (100, 100), "units": (100,) * 3}, "Period 1: Product 1 has 2 volumes for 3"),
    ],
)
def test_a_wrong_period_or_scenario(outlook, change, violation):
    assert outlook(**change).violations[0].startswith(violation)


@pytest.fixture
def competition(tray):
    def audit(**prices):
        folder = tray(
            case_toml=(
                "[factory]",
                "competitors='rivals.csv'\ncompetitors_respond=true\n[factory]",
            ),
            partworths_csv="none,area=10,area=20,price=10,price=30\n0,1,3,0,-4\n",
            rivals_csv="product,area,price,unit_cost,firm\nA,20,25,8,\nB,10,15,,\nOld,10,20,6,Ours\n",
        )
        work = (Assignment(0, "pan", "draw", "Large", 100.0),)
        plan = Plan((tray_product(),), {"Large": 1}, work, competitor_prices=prices)
        return audit_plan(load_case(folder), plan)

    return audit


# Our tray, B, the old product and buying nothing have utilities of 0, 0, -1 and 0.
BEST_REPLY = 8 + 5 * (1 + lambertw(np.exp(5 - 0.2 * 8 - 1) / (3 + np.exp(-1))).real)


def test_shares_are_at_the_new_prices_and_an_old_products_margin_is_ours(competition):
    audit, shares = competition(A=BEST_REPLY), softmax([0, 5 - 0.2 * BEST_REPLY, 0, -1, 0])
    assert (audit.violations, audit.better_replies) == ((), ())
    assert list(audit.competitor_shares.values()) == pytest.approx(shares[1:4])
    assert audit.profit == pytest.approx(100 * 16.9 - 500 + 1000 * shares[3] * (20 - 6))


@pytest.mark.parametrize("prices", [{}, {"A": BEST_REPLY + 0.1}])
def test_a_price_that_is_no_best_reply_is_named_with_the_best(competition, prices):
    (reply,) = competition(**prices).better_replies
    assert reply.startswith("The maker of A would earn")
    assert reply.endswith(f"more with A at {BEST_REPLY:.4g}.")


@pytest.mark.parametrize(
    ("prices", "violation"),
    [
        ({"A": 31}, "The price of A is 31, above its limit of 30."),
        ({"B": 16}, "The plan reprices B, which is no competitor that responds."),
        ({"Old": 25}, "The plan reprices Old, which is no competitor that responds."),
    ],
)
def test_a_wrong_competitors_price(competition, prices, violation):
    assert competition(**prices).violations == (violation,)
