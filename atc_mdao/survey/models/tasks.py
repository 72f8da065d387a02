"""Choice tasks as arrays, and the logit probabilities that every model shares."""

from dataclasses import dataclass

import numpy as np

# By bytes in a float: a little under where exp overflows. No plausible estimate comes near.
LARGEST_UTILITY = {4: 80.0, 8: 700.0}
# Probabilities that differ by round-off alone.
_TIE = 1e-12


@dataclass(frozen=True)
class Tasks:
    """Tasks sorted by respondent, then in the order asked.

    Only differences of utility matter, so each task holds its rejected alternatives ("rivals")
    less the chosen one. Smaller tasks are padded.

    Attributes
    ----------
    differences
        Shaped (rivals, tasks, parameters).
    shown
        Shaped (rivals, tasks): False for padding.
    respondent
        For each task, counted from 0.
    weights
        For each respondent.
    """

    differences: np.ndarray
    shown: np.ndarray
    respondent: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.respondent)

    @property
    def parameters(self) -> int:
        return self.differences.shape[2]

    @property
    def relative_weights(self) -> np.ndarray:
        """The weights, scaled to average one over the respondents who count."""
        return self.weights * np.count_nonzero(self.weights) / self.weights.sum()

    @property
    def position(self) -> np.ndarray:
        """Each task's place among its respondent's, counted from 0."""
        return np.arange(len(self)) - np.searchsorted(self.respondent, self.respondent)

    def select(self, keep: np.ndarray) -> "Tasks":
        """Return the tasks marked in ``keep``. Respondents keep their numbers."""
        differences = np.ascontiguousarray(self.differences[:, keep])
        return Tasks(differences, self.shown[:, keep], self.respondent[keep], self.weights)

    def by_respondent(self, values: np.ndarray) -> np.ndarray:
        """Add up ``values``, shaped (tasks, n), over each respondent's tasks."""
        totals = np.zeros((len(self.weights), values.shape[1]))
        starts = np.flatnonzero(np.diff(self.respondent, prepend=-1))
        totals[self.respondent[starts]] = np.add.reduceat(values, starts)
        return totals

    def probabilities(self, tastes: np.ndarray) -> np.ndarray:
        """Return choice probabilities, (alternatives, tasks), with the chosen one first.

        ``tastes`` is shaped (respondents, parameters).
        """
        utility = np.einsum("jtk,tk->jt", self.differences, tastes[self.respondent])
        log_chosen, rivals = logit(utility, self.shown, axis=0)
        return np.vstack([np.exp(log_chosen), rivals])


def logit(utility: np.ndarray, shown: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the chosen alternative's log-probability and its rivals' probabilities.

    ``utility`` holds the rivals' along ``axis``, relative to the chosen one. It is overwritten.
    """
    odds = np.exp(np.minimum(utility, LARGEST_UTILITY[utility.itemsize], out=utility), out=utility)
    odds *= shown
    total = odds.sum(axis=axis, keepdims=True)
    total += 1
    odds /= total
    return -np.log(total).squeeze(axis), odds


def hit_rate(probabilities: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of tasks whose likeliest alternative was chosen. Ties share the hit."""
    likeliest = probabilities >= probabilities.max(axis=0) - _TIE
    return float(np.average(likeliest[0] / likeliest.sum(axis=0), weights=weights))
