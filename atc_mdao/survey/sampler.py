"""One Markov chain for a logit whose tastes follow a mixture of multivariate normals.

With K parameters, the model is::

    taste_i ~ Normal(mean_c, covariance_c), where c is drawn with the shares
    shares ~ Dirichlet(1)
    mean_c ~ Normal(0, 10² I)
    covariance_c ~ InverseWishart(K + 3, diag(scale))
    scale_k ~ Gamma(shape 2, rate 1/2)

Learning the scale lets the data say how much each part-worth varies between people. Tastes move
by Hamiltonian Monte Carlo, all respondents at once; everything else has a Gibbs step.
"""

import numpy as np

from atc_mdao.survey.tasks import Tasks, logit

_MEAN_PRECISION = 0.01
_EXTRA_FREEDOM = 3
_SCALE_SHAPE, _SCALE_RATE = 2.0, 0.5
_LEAPFROG_STEPS = 3
_TARGET_ACCEPTANCE = 0.75


class Panel:
    """Tasks regrouped so that one batched product gives everyone's utilities."""

    def __init__(self, tasks: Tasks) -> None:
        position = tasks.position
        shape = (len(tasks.weights), len(tasks.shown), position.max() + 1)
        self.shown = np.zeros(shape)
        self.shown[tasks.respondent, :, position] = tasks.shown.T
        differences = np.zeros((*shape, tasks.parameters))
        differences[tasks.respondent, :, position] = tasks.differences.transpose(1, 0, 2)
        flat = differences.reshape(shape[0], -1, tasks.parameters)
        self.differences = np.ascontiguousarray(flat.transpose(0, 2, 1))
        self.weights = tasks.relative_weights

    def log_likelihood(self, tastes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each respondent's log-likelihood, and its gradient."""
        utility = (tastes[:, None, :] @ self.differences).reshape(self.shown.shape)
        log_chosen, rivals = logit(utility, self.shown, axis=1)
        gradient = self.differences @ rivals.reshape(len(tastes), -1, 1)
        return log_chosen.sum(axis=1), -gradient[:, :, 0]


class Chain:
    """The state of one chain.

    Attributes
    ----------
    tastes, component, log_likelihood
        For each respondent.
    shares, means, roots
        For each component. ``root @ root.T`` is its covariance.
    """

    def __init__(
        self, panel: Panel, means: np.ndarray, component: np.ndarray, random: np.random.Generator
    ) -> None:
        self.panel, self.random = panel, random
        count, size = means.shape
        self.means, self.component = means.copy(), component
        self.shares = np.full(count, 1 / count)
        self.roots: np.ndarray = np.tile(np.eye(size), (count, 1, 1))
        self.tastes = means[component] + random.standard_normal((len(component), size)) / 2
        self.log_likelihood, self._gradient = panel.log_likelihood(self.tastes)
        self._scale = np.full(size, _SCALE_SHAPE / _SCALE_RATE)
        self._steps = np.full((len(component), 1), 0.2)
        self._everyone = np.arange(len(component))

    def advance(self, adapt: bool) -> None:
        """Update everything once. While ``adapt`` holds, step sizes are tuned as well."""
        inverse_roots = self._draw_population()
        standardised = self._draw_components(inverse_roots)
        acceptance = self._move_tastes(standardised)
        if adapt:
            self._steps *= np.exp(0.05 * (acceptance[:, None] - _TARGET_ACCEPTANCE))

    def occupied_shares(self) -> np.ndarray:
        """Return the shares without empty components, whose tastes only reflect the prior."""
        members = np.bincount(self.component, self.panel.weights, len(self.shares))
        shares = self.shares * (members > 0)
        return shares / shares.sum()

    def _draw_population(self) -> np.ndarray:
        """Draw shares, covariances, means and the scale. Return the inverses of ``roots``."""
        random, (count, size) = self.random, self.means.shape
        # Weights enter here, so that the population is the weighted one.
        members = (self.component == np.arange(count)[:, None]) * self.panel.weights
        totals = members.sum(axis=1)
        self.shares = random.dirichlet(1 + totals)

        offsets = self.tastes - self.means[:, None]
        scatter = (offsets.swapaxes(1, 2) * members[:, None]) @ offsets + np.diag(self._scale)
        freedom = size + _EXTRA_FREEDOM
        # Bartlett's decomposition gives a root of the Wishart draw without forming it.
        bartlett = np.tril(random.standard_normal((count, size, size)), -1)
        diagonal = np.arange(size)
        bartlett[:, diagonal, diagonal] = np.sqrt(
            random.chisquare(freedom + totals[:, None] - diagonal)
        )
        inverse_roots = bartlett.swapaxes(1, 2) @ np.linalg.inv(np.linalg.cholesky(scatter))
        self.roots = np.linalg.inv(inverse_roots)
        precisions = inverse_roots.swapaxes(1, 2) @ inverse_roots

        certainty = totals[:, None, None] * precisions + _MEAN_PRECISION * np.eye(size)
        noise = np.linalg.cholesky(certainty) @ random.standard_normal((count, size, 1))
        pull = precisions @ (members @ self.tastes)[:, :, None]
        self.means = np.linalg.solve(certainty, pull + noise)[:, :, 0]

        rate = _SCALE_RATE + precisions[:, diagonal, diagonal].sum(axis=0) / 2
        self._scale = random.gamma(_SCALE_SHAPE + count * freedom / 2, 1 / rate)
        return inverse_roots

    def _draw_components(self, inverse_roots: np.ndarray) -> np.ndarray:
        """Assign respondents to components. Return their tastes as standard normal scores."""
        scores = (self.tastes - self.means[:, None]) @ inverse_roots.swapaxes(1, 2)
        if len(self.shares) > 1:
            log_odds = np.log(self.shares) + np.linalg.slogdet(inverse_roots)[1]
            log_odds = log_odds[:, None] - np.einsum("cik,cik->ci", scores, scores) / 2
            self.component = np.argmax(log_odds + self.random.gumbel(size=log_odds.shape), axis=0)
        return scores[self.component, self._everyone]

    def _times(self, vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Multiply each respondent's row by the matrix of their component."""
        return (vectors @ matrices)[self.component, self._everyone]

    def _move_tastes(self, scores: np.ndarray) -> np.ndarray:
        """Propose a trajectory for each respondent. Return the acceptance probabilities."""
        random, centres = self.random, self.means[self.component]
        step = self._steps * random.uniform(0.7, 1.3)
        momentum = random.standard_normal(scores.shape)
        before = self.log_likelihood - (_squares(scores) + _squares(momentum)) / 2
        force = self._times(self._gradient, self.roots) - scores
        for leap in range(_LEAPFROG_STEPS):
            momentum += force * (step if leap else step / 2)
            scores = scores + step * momentum
            tastes = centres + self._times(scores, self.roots.swapaxes(1, 2))
            log_likelihood, gradient = self.panel.log_likelihood(tastes)
            force = self._times(gradient, self.roots) - scores
        momentum += force * step / 2
        after = log_likelihood - (_squares(scores) + _squares(momentum)) / 2
        acceptance = np.exp(np.minimum(after - before, 0))
        accepted = random.random(len(scores)) < acceptance
        np.copyto(self.tastes, tastes, where=accepted[:, None])
        np.copyto(self._gradient, gradient, where=accepted[:, None])
        np.copyto(self.log_likelihood, log_likelihood, where=accepted)
        return acceptance


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->i", rows, rows)
