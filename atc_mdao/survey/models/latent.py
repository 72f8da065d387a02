"""Panel latent class logit: a few tastes, one of which makes all of a respondent's choices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

from atc_mdao.survey.models.estimate import Estimate, Progress, silent
from atc_mdao.survey.models.logit import bic, derivatives, is_flat, maximise
from atc_mdao.survey.models.tasks import Tasks, logit
from atc_mdao.survey.resamples import RESAMPLES, Resamples

# A normal prior of standard deviation 10 keeps a class finite when its members never choose
# some level. It guides the search, and stays in the result only if some class needs it.
_RIDGE = 0.01
# Log-likelihoods this close are one optimum.
_SAME_OPTIMUM = 0.05
# Each start is descended roughly, the best few closely, and the best of those to round-off.
_POLISHED_STARTS = 5
_ROUGH, _CLOSE, _EXACT = 1e-5, 1e-10, 1e-13
# The tolerance above decides when to stop. These only end a descent that has stalled.
_DESCENT = {"gtol": 1e-7, "maxiter": 2000, "maxcor": 30}
# Keeps the whitening finite in a direction that the choices hardly inform.
_LEAST_CURVATURE = 1e-2
# Starts lie from well inside one respondent's uncertainty to well outside it.
_START_SPREADS = (0.1, 2.0)
# A class has fewer members than the survey, so its likelihood counts as flat sooner.
_FLAT_CLASS = 1e-3
# The log-shares' sum is free, which leaves one curvature at round-off.
_SINGULAR = 1e-12


class _Likelihood:
    """The likelihood of one vector: each class's taste, then each class's log-share."""

    def __init__(self, tasks: Tasks, classes: int) -> None:
        self.tasks, self.classes = tasks, classes
        self.weights, self.ridge = tasks.relative_weights, _RIDGE
        self.flat = tasks.differences.reshape(-1, tasks.parameters)
        task_weights = self.weights[tasks.respondent]
        self.pooled = maximise(tasks, task_weights)
        information = derivatives(tasks, self.pooled, task_weights)[2] / self.weights.sum()
        # In these coordinates the pooled curvature of one respondent is about the identity.
        values, vectors = np.linalg.eigh(information)
        self.whitening = (vectors / np.sqrt(values + _LEAST_CURVATURE)).T

    def unpack(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = vector[: -self.classes].reshape(self.classes, -1)
        return self.pooled + offsets @ self.whitening, log_softmax(vector[-self.classes :])

    def evaluate(
        self, tastes: np.ndarray, log_shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each respondent's log-likelihood and membership, and rivals' probabilities."""
        utility = (tastes @ self.flat.T).reshape(self.classes, *self.tasks.shown.shape)
        log_chosen, rivals = logit(utility, self.tasks.shown, axis=1)
        joint = self.tasks.by_respondent(log_chosen.T) + log_shares
        total = logsumexp(joint, axis=1)
        return total, np.exp(joint - total[:, None]), rivals

    def loss(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        tastes, log_shares = self.unpack(vector)
        total, membership, rivals = self.evaluate(tastes, log_shares)
        members = membership * self.weights[:, None]
        rivals *= members.T[:, None, self.tasks.respondent]
        by_taste = rivals.reshape(self.classes, -1) @ self.flat + self.ridge * tastes
        by_share = self.weights.sum() * np.exp(log_shares) - members.sum(axis=0)
        loss = self.ridge / 2 * np.sum(tastes**2) - total @ self.weights
        return loss, np.append(by_taste @ self.whitening.T, by_share)

    def descend(self, vector: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        options = {"ftol": tolerance, **_DESCENT}
        result = minimize(self.loss, vector, jac=True, method="L-BFGS-B", options=options)
        return result.fun, result.x

    def start(self, random: np.random.Generator) -> np.ndarray:
        """Scatter the classes around the pooled taste, by a random distance."""
        spread = np.exp(random.uniform(*np.log(_START_SPREADS)))
        offsets = spread * random.standard_normal((self.classes, self.tasks.parameters))
        return np.append(offsets - offsets.mean(axis=0), np.zeros(self.classes))


def search(
    tasks: Tasks,
    classes: int,
    starts: int,
    random: np.random.Generator,
    progress: Progress = silent,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the best tastes and shares found, largest class first, and if two starts agree."""
    likelihood = _Likelihood(tasks, classes)
    optima = []
    for start in range(starts):
        optima.append(likelihood.descend(likelihood.start(random), _ROUGH))
        progress(f"{classes} latent class{'es' if classes > 1 else ''}", (start + 1) / starts)
    optima.sort(key=lambda optimum: optimum[0])
    polished = [likelihood.descend(vector, _CLOSE) for _, vector in optima[:_POLISHED_STARTS]]
    lowest, best = min(polished, key=lambda optimum: optimum[0])
    confirmed = sum(loss < lowest + _SAME_OPTIMUM for loss, _ in polished) > 1
    tastes, log_shares = likelihood.unpack(best)
    if not _extreme_classes(tasks, tastes, likelihood.evaluate(tastes, log_shares)[1]):
        likelihood.ridge = 0.0
        tastes, log_shares = likelihood.unpack(likelihood.descend(best, _EXACT)[1])
    order = np.argsort(-log_shares)
    return tastes[order], softmax(log_shares[order]), bool(confirmed)


def membership(tasks: Tasks, tastes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return each respondent's probability of being in each class, given their choices."""
    return _Likelihood(tasks, len(shares)).evaluate(tastes, _log(shares))[1]


def fit_latent(
    tasks: Tasks,
    sizes: Sequence[int],
    starts: int,
    random: np.random.Generator,
    progress: Progress = silent,
) -> Estimate:
    """Fit each number of classes in ``sizes`` until BIC rises, and return the lowest."""
    fits: list[Estimate] = []
    scores: dict[str, float] = {}
    for classes in sizes:
        fit = _fit(tasks, classes, starts if classes > 1 else 1, random, progress)
        assert fit.bic is not None
        rises = bool(scores) and fit.bic > min(scores.values())
        scores[f"BIC with {classes}"] = fit.bic
        if rises:
            break
        fits.append(fit)
    best = fits[-1]
    if len(sizes) == 1:
        return best
    warnings = best.warnings
    if len(fits) == len(sizes):
        warnings += (f"BIC was still falling at {sizes[-1]} classes. Try more with --segments.",)
    return replace(best, diagnostics=scores, warnings=warnings)


def _extreme_classes(tasks: Tasks, tastes: np.ndarray, members: np.ndarray) -> list[int]:
    """Return the classes whose members' choices are all but perfectly separated."""
    weights = (members * tasks.relative_weights[:, None])[tasks.respondent]
    return [
        c for c, taste in enumerate(tastes) if is_flat(tasks, taste, weights[:, c], _FLAT_CLASS)
    ]


def _log(shares: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(shares, np.finfo(float).tiny))


def _fit(
    tasks: Tasks, classes: int, starts: int, random: np.random.Generator, progress: Progress
) -> Estimate:
    tastes, shares, confirmed = search(tasks, classes, starts, random, progress)
    total, members, _ = _Likelihood(tasks, classes).evaluate(tastes, _log(shares))
    weights = tasks.relative_weights

    def predict(more: Tasks) -> np.ndarray:
        by_class = [more.probabilities(np.tile(taste, (len(weights), 1))) for taste in tastes]
        return np.einsum("cjt,tc->jt", by_class, members[more.respondent])

    warnings = []
    if not confirmed and classes > 1:
        warnings.append(
            f"only one of {starts} starts reached the best fit, so a better one may exist. "
            "Raise --starts."
        )
    if extreme := _extreme_classes(tasks, tastes, members):
        warnings.append(
            f"in {len(extreme)} of the classes, some level is almost never or almost always "
            "chosen, so its part-worth is extreme and uncertain. Fewer --segments may be safer."
        )
    return Estimate(
        people=tastes,
        shares=shares,
        mean=shares @ tastes,
        covariance=_covariance_of_mean(tasks, tastes, shares, members),
        log_likelihood=float(total @ tasks.weights),
        respondents=members @ tastes,
        resample=lambda: _bootstrap(tasks, tastes, shares, random, progress),
        predict=predict,
        segments=classes,
        bic=bic(tasks, float(total @ weights), tastes.size + classes - 1),
        warnings=tuple(warnings),
    )


def _bootstrap(
    tasks: Tasks,
    tastes: np.ndarray,
    shares: np.ndarray,
    random: np.random.Generator,
    progress: Progress,
) -> Resamples:
    """Fit the classes again with random weights: the weighted likelihood bootstrap.

    A normal approximation would be far too wide for a class that never chooses some level.
    """
    likelihood = _Likelihood(tasks, len(shares))
    offsets = (tastes - likelihood.pooled) @ np.linalg.inv(likelihood.whitening)
    start, fits = np.append(offsets, _log(shares)), []
    for index in range(RESAMPLES):
        likelihood.weights = tasks.relative_weights * random.exponential(size=len(tasks.weights))
        fits.append(likelihood.unpack(likelihood.descend(start, _ROUGH)[1]))
        progress("sampling error", (index + 1) / RESAMPLES)
    resampled_tastes, log_shares = map(np.array, zip(*fits, strict=True))
    return Resamples(np.exp(log_shares), resampled_tastes)


def _covariance_of_mean(
    tasks: Tasks, tastes: np.ndarray, shares: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """Carry the sandwich covariance of tastes and log-shares over to the mean taste."""
    weights, (classes, size) = tasks.relative_weights, tastes.shape
    blocks, scores = [], np.zeros((len(weights), tastes.size + classes))
    missing = np.zeros((scores.shape[1],) * 2)
    for index, taste in enumerate(tastes):
        in_class = weights * members[:, index]
        _, task_scores, information = derivatives(tasks, taste, in_class[tasks.respondent])
        blocks.append(information + _RIDGE * np.eye(size))
        known = np.zeros_like(scores)  # The score if the class were known to be this one.
        known[:, index * size : (index + 1) * size] = tasks.by_respondent(task_scores)
        known[:, -classes:] = np.eye(classes)[index] - shares
        scores += members[:, [index]] * known
        missing += (known.T * in_class) @ known
    missing -= (scores.T * weights) @ scores
    # Louis's identity: the information with classes known, less what not knowing them costs.
    complete = block_diag(*blocks, weights.sum() * (np.diag(shares) - np.outer(shares, shares)))
    inverse = np.linalg.pinv(complete - missing, rcond=_SINGULAR, hermitian=True)
    jacobian = np.hstack([np.kron(shares, np.eye(size)), (tastes - shares @ tastes).T * shares])
    influence = jacobian @ inverse @ (scores.T * weights)
    return influence @ influence.T
