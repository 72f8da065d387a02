"""What each model returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from atc_mdao.survey.models.tasks import Tasks
from atc_mdao.survey.resamples import Resamples

# Called with what is being done and the fraction of it that is complete.
Progress = Callable[[str, float], None]


def silent(stage: str, fraction: float) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Estimate:
    """A fitted population, in the parameters of `Tasks`.

    Attributes
    ----------
    people, shares
        Tastes that stand for the population, (people, parameters), and each one's share of it.
        ``shares`` is None if they are equal.
    mean, covariance
        The population's mean taste, and the uncertainty of that mean.
    respondents
        Each respondent's expected taste, given their own choices.
    resample
        Gives the populations that other samples might have led to.
    predict
        Gives the probabilities for further tasks of the same respondents.
    diagnostics
        Further figures on the fit, by name.
    """

    people: np.ndarray
    shares: np.ndarray | None
    mean: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    respondents: np.ndarray
    resample: Callable[[], Resamples]
    predict: Callable[[Tasks], np.ndarray]
    segments: int = 1
    bic: float | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
