"""Multinomial logit: one taste for everyone, by maximum likelihood."""

import numpy as np

from atc_mdao.survey.models.estimate import Estimate
from atc_mdao.survey.models.tasks import Tasks, logit
from atc_mdao.survey.resamples import RESAMPLES, Resamples

# Newton's method needs under ten steps, unless the choices are separated and it never ends.
_MAX_STEPS = 100
_MAX_HALVINGS = 30
# The gain in log-likelihood that a step promises, below which one more step is exact.
_CONVERGED = 1e-9
# Curvature below this share of the largest is round-off.
_SINGULAR = 1e-13
# Curvature falls to this share only where some choices are predicted with near certainty.
_FLAT = 1e-4


def fit_logit(tasks: Tasks, random: np.random.Generator) -> Estimate:
    """Fit by Newton's method.

    Standard errors are the classical ones, or with unequal weights the sandwich estimate
    clustered by respondent, which does not depend on the weights' scale. Resamples always use
    the sandwich, since one person's answers are alike in ways that this model leaves out.
    """
    weights = tasks.relative_weights[tasks.respondent]
    taste = maximise(tasks, weights)
    log_chosen, scores, information = derivatives(tasks, taste, weights)
    inverse = np.linalg.pinv(information, hermitian=True)
    influence = tasks.by_respondent(scores * weights[:, None]) @ inverse
    sandwich = influence.T @ influence
    everyone = np.tile(taste, (len(tasks.weights), 1))

    def resample() -> Resamples:
        tastes = random.multivariate_normal(taste, sandwich, (RESAMPLES, 1), check_valid="ignore")
        return Resamples(np.ones((RESAMPLES, 1)), tastes)

    return Estimate(
        people=taste[None],
        shares=None,
        mean=taste,
        covariance=sandwich if np.ptp(weights) > 0 else inverse,
        log_likelihood=float(log_chosen @ tasks.weights[tasks.respondent]),
        respondents=everyone,
        resample=resample,
        predict=lambda more: more.probabilities(everyone),
        bic=bic(tasks, float(log_chosen @ weights), tasks.parameters),
    )


def bic(tasks: Tasks, log_likelihood: float, parameters: int) -> float:
    """Return the Bayesian information criterion, counting respondents as the observations."""
    return float(parameters * np.log(len(np.unique(tasks.respondent))) - 2 * log_likelihood)


def derivatives(
    tasks: Tasks, taste: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each task's log-likelihood and its gradient, and the weighted information matrix."""
    log_chosen, rivals = logit(tasks.differences @ taste, tasks.shown, axis=0)
    scores = -np.einsum("jt,jtk->tk", rivals, tasks.differences)
    flat = tasks.differences.reshape(-1, tasks.parameters)
    information = (flat.T * (rivals * weights).ravel()) @ flat - (scores.T * weights) @ scores
    return log_chosen, scores, information


def maximise(tasks: Tasks, weights: np.ndarray) -> np.ndarray:
    """Return the taste that maximises the likelihood, with a weight for each task."""
    taste = np.zeros(tasks.parameters)
    for _ in range(_MAX_STEPS):
        log_chosen, scores, information = derivatives(tasks, taste, weights)
        gradient = weights @ scores
        step = np.linalg.lstsq(information, gradient, rcond=_SINGULAR)[0]
        if gradient @ step < _CONVERGED:
            return taste + step
        for _ in range(_MAX_HALVINGS):
            trial = logit(tasks.differences @ (taste + step), tasks.shown, axis=0)[0]
            if trial @ weights >= log_chosen @ weights:
                break
            step /= 2
        taste = taste + step
    return taste


def is_flat(tasks: Tasks, taste: np.ndarray, weights: np.ndarray, ratio: float = _FLAT) -> bool:
    """Tell whether the likelihood has levelled off in some direction, as under separation.

    It has if the curvature at ``taste`` is less than ``ratio`` times that at zero.
    """
    at_taste = derivatives(tasks, taste, weights)[2]
    at_zero = derivatives(tasks, np.zeros_like(taste), weights)[2]
    ratios = np.linalg.eigvals(np.linalg.lstsq(at_zero, at_taste, rcond=None)[0])
    return bool(ratios.real.min() < ratio)
