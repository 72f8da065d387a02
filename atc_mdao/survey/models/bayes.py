"""Hierarchical Bayes: run the chains, check them and draw a population."""

import math
from collections import Counter

import numpy as np

from atc_mdao.survey.models import latent
from atc_mdao.survey.models.convergence import diagnose
from atc_mdao.survey.models.estimate import Estimate, Progress, silent
from atc_mdao.survey.models.sampler import Chain, Panel
from atc_mdao.survey.models.tasks import Tasks
from atc_mdao.survey.resamples import RESAMPLES, Resamples

CHAINS = 2
MIN_ITERATIONS = 100
# Neighbouring draws are alike, so keeping more would cost memory and add little.
_KEPT_DRAWS = 2500
# So many iterations tune a chain. A short one spares a quarter, and a long one, which is for a hard
# problem, a tenth.
_WARM_UP = 500
# The customary limit; and with so many draws a mean's error is a seventh of its spread.
_WORST_R_HAT = 1.1
_FEWEST_EFFECTIVE_DRAWS = 50
# A chain only needs to start near the segments, and not at a separated class's extreme taste.
_LATENT_STARTS = 3
_LARGEST_START = 10
_STEPS_BETWEEN_REPORTS = 50


def fit_bayes(
    tasks: Tasks,
    components: int,
    iterations: int,
    people: int,
    random: np.random.Generator,
    progress: Progress = silent,
) -> Estimate:
    """Fit a mixture of normals, sharing ``iterations`` between the chains.

    The start of each chain tunes it and is discarded. The estimate's log-likelihood is
    the posterior mean of that of the choices given each respondent's own taste.
    """
    panel, length = Panel(tasks), iterations // CHAINS
    warm_up = min(length // 4, max(_WARM_UP, length // 10))

    def spread_out(count: int) -> list[int]:
        return np.linspace(warm_up, length - 1, count).astype(int).tolist()

    kept, remembered = set(spread_out(_KEPT_DRAWS)), set(spread_out(RESAMPLES // CHAINS))
    pairs = Counter(spread_out(math.ceil(people / (2 * CHAINS))))
    moments, log_likelihoods, population, tastes, mixtures = [], [], [], [], []
    summed_tastes = np.zeros((len(tasks.weights), tasks.parameters))
    for index in range(CHAINS):
        chain = _start(tasks, panel, components, random)
        for step in range(length):
            chain.advance(adapt=step < warm_up)
            if step in kept:
                moments.append(_moments(chain))
                log_likelihoods.append(chain.log_likelihood @ tasks.weights)
                summed_tastes += chain.tastes
            if step in remembered:
                tastes.append(chain.tastes.copy())
                mixtures.append((chain.occupied_shares(), chain.means.copy(), chain.roots.copy()))
            for _ in range(pairs[step]):
                population.extend(_draw_pair(chain))
            if (step + 1) % _STEPS_BETWEEN_REPORTS == 0 or step == length - 1:
                progress("hierarchical Bayes", (index * length + step + 1) / (CHAINS * length))

    # Moments of the whole mixture do not depend on how a chain numbers its components.
    r_hat, effective = diagnose(np.reshape(moments, (CHAINS, len(kept), -1)))
    warnings = []
    if r_hat.max() > _WORST_R_HAT or effective.min() < _FEWEST_EFFECTIVE_DRAWS:
        warnings.append(
            f"the chains have not converged: R-hat reaches {r_hat.max():.2f} (should be under "
            f"{_WORST_R_HAT}) and the effective sample falls to {effective.min():.0f} (should be "
            f"over {_FEWEST_EFFECTIVE_DRAWS}). Raise --iterations, or simplify the model with "
            "fewer --segments or with --linear."
        )
    means = np.array(moments)[:, : tasks.parameters]
    return Estimate(
        people=np.array(population[:people]),
        shares=None,
        mean=means.mean(axis=0),
        covariance=np.atleast_2d(np.cov(means, rowvar=False)),
        log_likelihood=float(np.mean(log_likelihoods)),
        respondents=summed_tastes / len(moments),
        resample=lambda: Resamples(*map(np.array, zip(*mixtures, strict=True))),
        predict=lambda more: np.asarray(sum(map(more.probabilities, tastes))) / len(tastes),
        segments=components,
        diagnostics={
            "largest R-hat": float(r_hat.max()),
            "smallest effective sample": int(effective.min()),
        },
        warnings=tuple(warnings),
    )


def _start(tasks: Tasks, panel: Panel, components: int, random: np.random.Generator) -> Chain:
    """Start from a latent class fit of the chain's own, which finds well-separated segments."""
    means, shares, _ = latent.search(tasks, components, _LATENT_STARTS, random)
    component = latent.membership(tasks, means, shares).argmax(axis=1)
    return Chain(panel, np.clip(means, -_LARGEST_START, _LARGEST_START), component, random)


def _moments(chain: Chain) -> np.ndarray:
    """Return the population's mean taste and the logarithm of its variance."""
    shares = chain.occupied_shares()
    mean = shares @ chain.means
    variance = shares @ ((chain.means - mean) ** 2 + (chain.roots**2).sum(axis=2))
    return np.append(mean, np.log(variance))


def _draw_pair(chain: Chain) -> list[np.ndarray]:
    """Draw two people who mirror each other, so that their sampling errors partly cancel."""
    component = chain.random.choice(len(chain.shares), p=chain.occupied_shares())
    offset = chain.roots[component] @ chain.random.standard_normal(chain.means.shape[1])
    return [chain.means[component] + offset, chain.means[component] - offset]
