import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from atc_mdao.survey.models.convergence import diagnose
from atc_mdao.survey.models.sampler import Chain, Panel
from atc_mdao.survey.models.tasks import Tasks

NAMES = ["price", "size=2", "size=4", "brand=Zed", "none"]
THRIFTY = np.array([-0.3, 0.3, 0.5, -2.0, -4.0])
LAVISH = np.array([-0.05, 1.0, 2.0, 2.0, 1.0])


def errors_in_standard_errors(result, truth):
    estimates = np.array([result.coefficients[name] for name in NAMES])
    return np.abs(estimates - truth) / [result.standard_errors[name] for name in NAMES]


def test_logit_matches_the_closed_form_for_pairs(fit):
    first = np.repeat([1, 0], [30, 10])
    frame = pd.DataFrame(
        {
            "task": np.repeat(np.arange(40), 2),
            "choice": np.column_stack([first, 1 - first]).ravel(),
            "price": [10, 20] * 40,
        }
    )
    result = fit(frame, model=None)
    log_likelihood = 30 * np.log(0.75) + 10 * np.log(0.25)
    assert result.model == "logit"
    assert result.coefficients["price=20"] == pytest.approx(-np.log(3))
    assert result.standard_errors["price=20"] == pytest.approx(np.sqrt(1 / 30 + 1 / 10))
    assert result.log_likelihood == pytest.approx(log_likelihood)
    assert result.null_log_likelihood == pytest.approx(40 * np.log(0.5))
    assert result.bic == pytest.approx(np.log(40) - 2 * log_likelihood)
    assert (result.hit_rate, result.held_out_tasks) == (0.75, 4)


def test_logit_recovers_a_taste_from_unequal_tasks(simulate, fit):
    frame = simulate(np.tile(THRIFTY, (500, 1)))
    # Logit still holds among the rest when an alternative goes, with the tasks that chose it.
    frame = frame[frame.task <= 3 + frame.respondent % 8]
    small = frame[(frame.task == 1) & (frame.alt == 1)]
    frame = frame[~((frame.task == 1) & frame.respondent.isin(small.respondent[small.choice == 1]))]
    frame = frame[(frame.task != 1) | (frame.alt != 1)]
    result = fit(frame, linear="price")
    assert errors_in_standard_errors(result, THRIFTY).max() < 3
    assert result.standard_errors["price"] < 0.02
    sizes = frame.groupby(["respondent", "task"]).size()
    assert result.null_log_likelihood == pytest.approx(-np.log(sizes).sum())


@pytest.mark.parametrize("model", ["logit", "latent"])
def test_a_weight_counts_as_copies_of_the_respondent(simulate, fit, model):
    frame = simulate(np.repeat([THRIFTY, LAVISH], 40, axis=0))
    options = {"model": model, "segments": 1 + (model == "latent"), "starts": 3, "holdout": 0}
    weighted = fit(frame.assign(weight=frame.respondent % 3), **options)
    twice = frame[frame.respondent % 3 == 2]
    copies = [frame[frame.respondent % 3 > 0], twice.assign(respondent=-twice.respondent)]
    copied = fit(pd.concat(copies), **options)
    assert weighted.log_likelihood == pytest.approx(copied.log_likelihood)
    assert weighted.coefficients == pytest.approx(copied.coefficients, abs=1e-3)


def test_latent_classes_recover_two_segments(simulate, fit):
    frame = simulate(np.repeat([THRIFTY, LAVISH], [280, 120], axis=0))
    result = fit(frame, model="latent", linear="price", starts=4)
    worths = result.partworths
    assert result.segments == 2
    assert worths.weights == pytest.approx([0.7, 0.3], abs=0.02)
    assert worths.category_utilities["brand"][:, 1] == pytest.approx([-2, 2], abs=0.3)
    assert worths.utilities["price"][:, 0] / 10 == pytest.approx([-0.3, -0.05], abs=0.04)
    assert errors_in_standard_errors(result, 0.7 * THRIFTY + 0.3 * LAVISH).max() < 3
    # Most of the mean's error for brand is that of a binomial share of the gap of 4.
    assert result.standard_errors["brand=Zed"] == pytest.approx(4 * np.sqrt(0.21 / 400), rel=0.35)
    assert result.hit_rate > fit(frame, linear="price").hit_rate + 0.1


def test_bayes_recovers_a_normal_population(simulate, fit):
    mean, spread = np.array([-0.2, 0.5, 1.0, -0.5, -2.5]), np.array([0.05, 0.5, 0.7, 1.5, 1.0])
    tastes = mean + spread * np.random.default_rng(1).standard_normal((250, 5))
    result = fit(simulate(tastes, tasks=14), "bayes", linear="price", iterations=600, holdout=0)
    assert errors_in_standard_errors(result, mean).max() < 3
    assert result.standard_errors["brand=Zed"] < 0.15
    assert len(result.partworths) == 1000
    assert result.partworths.category_utilities["brand"][:, 1].std() == pytest.approx(1.5, abs=0.25)


@pytest.mark.parametrize(("weight", "share"), [(1, 0.3), (7 / 3, 0.5)])
def test_bayes_recovers_two_separate_segments(simulate, fit, weight, share):
    tastes = np.repeat([THRIFTY, LAVISH], [140, 60], axis=0)
    tastes += [0.02, 0.3, 0.3, 0.3, 0.3] * np.random.default_rng(2).standard_normal(tastes.shape)
    frame = simulate(tastes, tasks=14)
    frame["weight"] = np.where(frame.respondent > 140, weight, 1)
    result = fit(frame, "bayes", linear="price", segments=2, iterations=500, holdout=0)
    brand = result.partworths.category_utilities["brand"][:, 1]
    assert np.mean(brand > 0) == pytest.approx(share, abs=0.06)
    assert [brand[brand < 0].mean(), brand[brand > 0].mean()] == pytest.approx([-2, 2], abs=0.4)
    assert np.mean(np.abs(brand) < 0.7) < 0.08  # One normal would put a quarter in this gap.


def test_without_data_the_sampler_gives_back_its_prior():
    random = np.random.default_rng(0)
    tasks = Tasks(np.zeros((1, 2, 2)), np.ones((1, 2), bool), np.arange(2), np.ones(2))
    chain = Chain(Panel(tasks), np.zeros((1, 2)), np.zeros(2, int), random)
    variances, means = [], []
    for step in range(3000):
        chain.advance(adapt=step < 300)
        variances.append((chain.roots[0] ** 2).sum(axis=1))
        means.append(chain.means[0].copy())
    assert np.std(means) == pytest.approx(10, rel=0.2)
    scales = random.gamma(2, 2, 100_000)
    prior = (scales / random.chisquare(4, len(scales)))[scales > 0.5]
    assert np.log(variances).mean() == pytest.approx(np.log(prior).mean(), abs=0.12)
    assert np.log(variances).std() == pytest.approx(np.log(prior).std(), abs=0.1)


def test_a_seed_repeats_and_a_short_run_warns(survey, fit):
    first, again, other = (fit(survey, "bayes", iterations=100, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.partworths.none, again.partworths.none)
    assert first.coefficients != other.coefficients
    assert "have not converged" in first.warnings[0]


def test_diagnostics_match_an_autoregression():
    draws = lfilter(
        [1], [1, -0.8], np.random.default_rng(0).standard_normal((2, 20_000, 1)), axis=1
    )
    r_hat, effective = diagnose(draws)
    assert r_hat[0] < 1.01
    assert effective[0] == pytest.approx(40_000 * 0.2 / 1.8, rel=0.15)
    draws[0] += 3
    assert diagnose(draws)[0][0] > 1.3


def test_held_out_tasks_are_the_last_asked_and_stay_out_of_the_fit(survey, fit):
    result = fit(survey.sample(frac=1, random_state=0), linear="price", holdout=2)
    worth = fit(survey[survey.task <= 4], linear="price").coefficients
    assert result.coefficients == pytest.approx(worth)
    last = survey[survey.task > 4]
    utility = (
        (
            worth["price"] * last.price
            + last["size"].map({0: worth["none"], 1: 0, 2: worth["size=2"], 4: worth["size=4"]})
            + worth["brand=Zed"] * (last.brand == "Zed")
        )
        .to_numpy()
        .reshape(-1, 4)
    )
    best = utility == utility.max(axis=1, keepdims=True)
    hits = best[last.choice.to_numpy().reshape(-1, 4) == 1] / best.sum(axis=1)
    assert result.hit_rate == pytest.approx(hits.mean())
