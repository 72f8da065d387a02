"""How far a plan's profit and shares may be out because only a sample of buyers was surveyed.

The plan is valued in many *resamples*: the populations that a fit recorded or, for respondents
from another tool, the same people with random weights (the Bayesian bootstrap).

A plan that was chosen on a sample looks better in it than it is. That *optimism* is estimated as
in Efron's bootstrap: with f_r a line's margin in resample r, f its margin in the survey, L the
plan, and L_r the line that is best in r, it is the mean of the *excess*

    (f_r(L_r) − f_r(L)) − (f(L_r) − f(L)).

The excess in the survey itself is unknown, so each resample has one of those found taken off.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Candidates, PricePoint, plan_production
from atc_mdao.planning.loading.market.utilities import with_partworths
from atc_mdao.planning.model import Line, MarketModel
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan
from atc_mdao.survey.partworths import Partworths
from atc_mdao.survey.resamples import RESAMPLES, Rows

LEFT_OUT = (
    "The interval covers the survey's sampling error only. It leaves out a sample that is unlike "
    "the market, answers that are unlike purchases, a choice model that is wrong, and errors in "
    "the costs, the market's size and the competitors."
)
# With more, one fleet programme takes seconds, so a change is valued at marginal costs.
MOST_MACHINE_TYPES = 30
_TAILS = (0.05, 0.95)
# A bootstrap of fewer people is much too narrow.
_FEWEST_RESPONDENTS = 10
# Where each resample needs a calibration or a price equilibrium of its own, fewer are used.
_DEAR_RESAMPLES = 59
# Simulated buyers for each respondent: enough that their own error hardly counts. A search would
# exploit that error, and so is given more.
_BUYERS_TO_VALUE, _BUYERS_TO_SEARCH = 0.75, 5.0
_FEWEST_BUYERS, _MOST_BUYERS = 150, 4000
# Rows that are valued at once. More gain nothing, and take memory.
_ROWS_AT_ONCE = 20_000
# Optimism is small beside the interval, so a few rough searches measure it well enough.
_SEARCHES = 8
_SEARCH_TOLERANCE = 1e-2
# Of the profit: a runner-up that leads by less only ties.
_TIE = 1e-9

Interval = tuple[float, float]


@dataclass(frozen=True)
class SamplingError:
    """90% intervals, each of which holds the plan's own figure.

    Attributes
    ----------
    shares
        For each of the plan's products.
    optimism
        What choosing the plan on this sample added to its margin. ``profit`` allows for it.
    beats_plan
        For each runner-up, the share of resamples in which it earns more than the plan.
    """

    profit: Interval
    shares: tuple[Interval, ...]
    competitor_shares: Mapping[str, Interval]
    no_purchase_share: Interval
    optimism: float
    beats_plan: tuple[float, ...]


class _Resample(NamedTuple):
    """A population: part-worths shaped (rows, columns), and weights that add to one."""

    matrix: np.ndarray
    weights: np.ndarray


class _Outcomes(NamedTuple):
    """By resample: the first line's shares (slots, competitors, none), and each line's margin."""

    shares: np.ndarray
    margins: np.ndarray


def why_no_interval(case: Case) -> str:
    """Say why a case's part-worths do not show their sampling error, or return "" if they do."""
    survey = case.market.survey
    if survey is None:
        return "There is no interval, since the case has no survey."
    if survey.record:
        return ""
    if survey.rows is not Rows.RESPONDENTS:
        return (
            f"There is no interval, since the part-worths are {survey.description} and not people. "
            "`atc-mdao fit` writes what it needs to a .fit.json file, which must stay beside them."
        )
    if 1 / np.sum(case.market.weights**2) < _FEWEST_RESPONDENTS - _TIE:
        return f"There is no interval, since it needs {_FEWEST_RESPONDENTS} respondents or more."
    return ""


def sampling_error(
    ascent: BlockAscent,
    final: ExactPlan,
    runners_up: Sequence[tuple[Line, float]] = (),
    *,
    optimised: bool = True,
) -> SamplingError | None:
    """Return a plan's sampling error, or None where `why_no_interval` gives a reason.

    Each runner-up comes with its profit. A line that was stated, and not ``optimised`` on this
    sample, has no optimism.
    """
    case, survey = ascent.factory.case, ascent.market.data.survey
    if survey is None or why_no_interval(case):
        return None
    line, profit = final.as_offered().line, final.audit.profit
    lines = [line, *(other for other, _ in runners_up)]
    as_surveyed = _outcomes(ascent, ascent.market, lines, case.market.weights[None])
    resampled = _resampled_outcomes(ascent, survey, lines)

    stated = np.array([profit, *(other for _, other in runners_up)])
    profits = stated + resampled.margins - as_surveyed.margins
    leads = profits[:, 1:] - profits[:, :1]
    excesses = np.zeros(1)
    if optimised:
        starts = [lines[best] for best in profits[:_SEARCHES].argmax(axis=1)]
        excesses = _excesses(ascent, survey, line, starts)
    margin = float(as_surveyed.margins[0, 0])
    margins = resampled.margins[:, 0]
    low, high = _ends(margins - np.resize(excesses, margins.size)) - margin
    shares = [
        (float(min(*ends, share)), float(max(*ends, share)))
        for ends, share in zip(_ends(resampled.shares).T, as_surveyed.shares[0], strict=True)
    ]
    return SamplingError(
        profit=(
            profit + min(_profit_change(ascent, final, margin, low), 0.0),
            profit + max(_profit_change(ascent, final, margin, high), 0.0),
        ),
        shares=tuple(shares[slot] for slot in final.plan.slots or ()),
        competitor_shares=dict(
            zip(case.market.competitors, shares[line.prices.size : -1], strict=True)
        ),
        no_purchase_share=shares[-1],
        optimism=max(float(excesses.mean()), 0.0),
        beats_plan=tuple((leads > _TIE * abs(profit)).mean(axis=0).tolist()),
    )


def _ends(values: np.ndarray) -> np.ndarray:
    """Return the quantiles between which one more resample would fall nine times in ten."""
    return np.quantile(values, _TAILS, axis=0, method="weibull")


def _resamples(survey: Partworths, buyers_a_respondent: float) -> Iterator[_Resample]:
    """Yield a survey's resamples, the same ones on each call."""
    random = np.random.default_rng(0)
    if record := survey.record:
        buyers = np.clip(buyers_a_respondent * record.sample_size, _FEWEST_BUYERS, _MOST_BUYERS)
        for tastes, weights in record.resamples.populations(int(buyers), random):
            yield _Resample(tastes @ record.to_columns, weights)
        return
    matrix = survey.matrix()
    for _ in range(RESAMPLES):
        weights = random.exponential(size=len(survey))
        if survey.weights is not None:
            weights *= survey.weights
        yield _Resample(matrix, weights / weights.sum())


def _market_of(case: Case, survey: Partworths, resample: _Resample) -> MarketModel:
    return MarketModel(
        replace(case, market=with_partworths(case.market, survey.with_rows(*resample)))
    )


def _resampled_outcomes(
    ascent: BlockAscent, survey: Partworths, lines: Sequence[Line]
) -> _Outcomes:
    """Value lines in each resample, many in one market unless their buyers affect each other."""
    case = ascent.factory.case
    resamples = _resamples(survey, _BUYERS_TO_VALUE)
    is_dear = bool(case.market.today_shares or case.market.responding)
    if not (is_dear or survey.record):
        weights = np.array([resample.weights for resample in resamples])
        return _outcomes(ascent, ascent.market, lines, weights)
    outcomes = []
    for first in islice(resamples, _DEAR_RESAMPLES if is_dear else None):
        more = 0 if is_dear else _ROWS_AT_ONCE // len(first.weights)
        matrices, weights = map(np.array, zip(first, *islice(resamples, more), strict=True))
        together = _Resample(np.concatenate(matrices), weights.ravel())
        outcomes.append(_outcomes(ascent, _market_of(case, survey, together), lines, weights))
    return _Outcomes(*map(np.concatenate, zip(*outcomes, strict=True)))


def _outcomes(
    ascent: BlockAscent, market: MarketModel, lines: Sequence[Line], weights: np.ndarray
) -> _Outcomes:
    """Value lines for each row of weights, which is for all the buyers or for a run of them."""
    shares, margins = [], []
    for line in lines:
        products, competitors, none = market.probabilities(line)
        chosen = np.vstack([products, *competitors.values(), none])
        by_resample = chosen.reshape(len(chosen), -1, weights.shape[1])
        shares.append(np.einsum("jri,ri->rj", by_resample, weights))
        ours = dict(zip(market.data.existing or (), market.existing[1], strict=True))
        rivals = [ours.get(name, 0.0) for name in competitors]
        unit_margins = np.hstack([market.margins(line, ascent.costs(line)), rivals, 0.0])
        margins.append(market.horizon.size * shares[-1] @ unit_margins)
    return _Outcomes(shares[0], np.transpose(margins))


def _excesses(
    ascent: BlockAscent, survey: Partworths, plan: Line, starts: Sequence[Line]
) -> np.ndarray:
    """Choose the line again in a few resamples, each from the best start that is known for it."""
    excesses = []
    for start, resample in zip(starts, _resamples(survey, _BUYERS_TO_SEARCH), strict=False):
        resampled = copy(ascent)
        resampled.market = _market_of(ascent.factory.case, survey, resample)
        best = resampled.ascend(start, _SEARCH_TOLERANCE)
        seeming_gain = resampled.margin(best) - resampled.margin(plan)
        excesses.append(seeming_gain - (ascent.margin(best) - ascent.margin(plan)))
    return np.array(excesses)


def _profit_change(ascent: BlockAscent, final: ExactPlan, margin: float, change: float) -> float:
    """Return what a change in margin is worth on the best fleet, if all sales change alike."""
    if not 0 < ascent.factory.owned.size <= MOST_MACHINE_TYPES or margin <= 0:
        return float(change)
    line, factor = final.as_offered().line, max(1 + change / margin, 0.0)
    point = PricePoint.of(ascent.market, line)
    point = replace(
        point, volumes=factor * point.volumes, existing_margin=factor * point.existing_margin
    )
    made = plan_production(ascent.factory, Candidates(line, [point]), final.stage)
    assert made is not None, "Making nothing is always feasible."
    return float(made.profit - final.audit.profit)
