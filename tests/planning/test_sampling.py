"""The interval on a plan, against the textbook error of a mean and against re-weighted cases."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from scipy.stats import norm

from atc_mdao import load_case
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.model import Line
from atc_mdao.planning.sampling import sampling_error, why_no_interval
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import exact_plan
from atc_mdao.survey.partworths import read_partworths, write_partworths
from atc_mdao.survey.resamples import FitRecord, Resamples, Rows

PEOPLE, COLOURS, SIZE = 200, 8, 1000
# All colours are liked equally in the population, so a sample's favourite is only lucky.
WORTHS = np.random.default_rng(0).standard_normal((PEOPLE, COLOURS))
Z_90 = norm.ppf(0.95)


def ascent_of(rows=PEOPLE, more="", record=None, **files):
    """Return the search of a case with one product, sold at 10, whose only choice is its colour."""
    table = pd.DataFrame(WORTHS, columns=[f"colour={name}" for name in "abcdefgh"])
    table.assign(**{"none": 0, "price=10": 0, "price=20": -9})[:rows].to_csv("p.csv", index=False)
    if record:
        write_partworths("p.csv", replace(read_partworths("p.csv"), record=record))
    levels = "".join(f"colour,{name}\n" for name in "abcdefgh")
    for name, text in {"levels": f"attribute,level\n{levels}price,10\n", **files}.items():
        Path(f"{name}.csv").write_text(text)
    Path("case.toml").write_text(
        '[line]\nproducts = 1\nlevels = "levels.csv"\nunit_cost = 4\n'
        f'[market]\nsize = {SIZE}\npartworths = "p.csv"\n{more}'
    )
    return BlockAscent(load_case("."))


def plan_of(ascent, colour):
    neutral = ascent.designer.neutral
    design = ascent.factory.design(neutral.x, neutral.outputs, [colour, COLOURS])
    stage = Stage.WHOLE if ascent.factory.owned.size else Stage.NO_FACTORY
    return exact_plan(ascent.factory, ascent.market, Line((design,), np.array([10.0])), stage)


def assert_is_interval_of_mean(interval, values):
    reach = Z_90 * values.std() / np.sqrt(len(values))
    assert interval == pytest.approx(values.mean() + np.array([-reach, reach]), abs=0.25 * reach)


def test_a_stated_line_has_the_error_of_a_mean():
    ascent, chances = ascent_of(), expit(WORTHS)
    rival = plan_of(ascent, 1)
    runners_up = [(rival.line, rival.audit.profit)]
    error = sampling_error(ascent, plan_of(ascent, 0), runners_up, optimised=False)
    assert_is_interval_of_mean(error.profit, 6 * SIZE * chances[:, 0])
    assert_is_interval_of_mean(error.shares[0], chances[:, 0])
    assert_is_interval_of_mean(error.no_purchase_share, 1 - chances[:, 0])
    lead = chances[:, 1] - chances[:, 0]
    beats = norm.cdf(lead.mean() / lead.std() * np.sqrt(PEOPLE))
    assert (error.optimism, *error.beats_plan) == pytest.approx([0, beats], abs=0.08)


def test_a_plan_that_was_chosen_is_marked_down():
    ascent, profits = ascent_of(), 6 * SIZE * expit(WORTHS)
    plan = plan_of(ascent, profits.mean(axis=0).argmax())
    stated, chosen = (sampling_error(ascent, plan, optimised=flag) for flag in (False, True))
    assert np.mean(stated.profit) - np.mean(chosen.profit) == pytest.approx(
        chosen.optimism, rel=0.25
    )
    assert np.ptp(chosen.profit) > np.ptp(stated.profit)
    # The best of eight equals is lucky by 1.4 standard errors, of which a bootstrap finds most.
    assert 0.5 < chosen.optimism / (profits.std() / np.sqrt(PEOPLE)) < 2


def test_each_resample_is_calibrated_to_todays_shares():
    rivals = "product,colour,price,share\nRival,a,10,50%\n"
    ascent = ascent_of(more='competitors = "rivals.csv"', rivals=rivals)
    error = sampling_error(ascent, plan_of(ascent, 0), optimised=False)
    plain = ascent_of(more='competitors = "rivals.csv"', rivals="product,colour,price\nRival,a,10")
    loose = sampling_error(plain, plan_of(plain, 0), optimised=False)
    shares = softmax([WORTHS[:, 0], WORTHS[:, 0], np.zeros(PEOPLE)], axis=0)
    assert_is_interval_of_mean(loose.competitor_shares["Rival"], shares[0])
    # A copy of a product whose share is known sells about as well in any sample.
    assert np.ptp(error.shares[0]) < np.ptp(loose.shares[0]) / 4


def test_a_full_factory_earns_no_more_if_demand_is_higher():
    tables = {
        "machines": "machine,machine_rate,operator_rate,investment,max_count\nM,0,0,0,1\n",
        "parts": "part,per_product,material_cost\nbody,1,0\n",
        "operations": "part,operation\nbody,mould\n",
        "seconds": "part,operation,M\nbody,mould,3600\n",
    }
    keys = "".join(f'{name} = "{name}.csv"\n' for name in tables)
    chances = expit(WORTHS[:, 0])
    capacity = SIZE * chances.mean() - 5
    ascent = ascent_of(more=f"[factory]\nhours_per_period = {capacity}\n{keys}", **tables)
    error = sampling_error(ascent, plan_of(ascent, 0), optimised=False)
    assert error.profit == pytest.approx([6 * SIZE * error.shares[0][0], 6 * capacity])


def test_a_fits_record_takes_the_place_of_its_rows():
    worths = 0.1 * norm.ppf(np.arange(1, 201) / 201) + WORTHS[0, 0]
    resamples = Resamples(np.ones((200, 1)), worths[:, None, None])
    # The columns are none, two prices and then the colours.
    record = FitRecord(Rows.CLASSES, 50, resamples, np.eye(3 + COLOURS)[3:4])
    ascent = ascent_of(rows=1, record=record)
    error = sampling_error(ascent, plan_of(ascent, 0), optimised=False)
    ends = expit(WORTHS[0, 0] + 0.1 * Z_90 * np.array([-1, 1]))
    assert error.profit == pytest.approx(6 * SIZE * ends, rel=1e-3)


@pytest.mark.parametrize(("rows", "reason"), [(1, "one taste and not people"), (9, "needs 10")])
def test_part_worths_that_cannot_tell_give_no_interval(rows, reason):
    ascent = ascent_of(rows)
    assert sampling_error(ascent, plan_of(ascent, 0)) is None
    assert reason in why_no_interval(ascent.factory.case)
