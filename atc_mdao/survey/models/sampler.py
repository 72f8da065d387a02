"""One Markov chain for a logit whose tastes follow a mixture of multivariate normals.

With K parameters, the model is::

    taste_i ~ Normal(mean_c, covariance_c), where c is drawn with the shares
    shares ~ Dirichlet(1)
    mean_c ~ Normal(0, 10² I)
    covariance_c ~ InverseWishart(K + 3, diag(scale))
    scale_k ~ Gamma(shape 2, rate 1/2), cut off below 1/2

Learning the scale lets the data say how much each part-worth varies between people. Tastes move
by Hamiltonian Monte Carlo, all respondents at once, each with a mass matrix that the warm-up sets
to the curvature of their posterior. Everything else has a Gibbs step.

Where answers say little about a taste, tastes and population pin each other and Gibbs steps
creep. So a second Hamiltonian move shifts and stretches each component, carrying its members.
"""

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaln

from atc_mdao.survey.models.tasks import LARGEST_UTILITY, Tasks

# The priors above.
_MEAN_PRECISION = 0.01
_EXTRA_FREEDOM = 3
_SCALE_SHAPE, _SCALE_RATE = 2.0, 0.5
# Chains stick near a variance of zero, which choices cannot tell from a small one anyway.
_LEAST_SCALE = 0.5
# A short path suffices for a taste, as its move is scaled by its curvature. Small variances need
# long ones, so the component move is made less often. A path of fixed length could end where it
# began, so these are the fewest and the most steps.
_LEAPFROG_STEPS = (2, 3)
_COMPONENT_LEAPFROG_STEPS = (4, 15)
_COMPONENT_MOVE_INTERVAL = 3
# Warm-up moves each step size from a cautious first value to an acceptance that suits the method.
_TARGET_ACCEPTANCE = 0.75
_FIRST_STEP, _STEP_GAIN = 0.4, 0.05
_FIRST_COMPONENT_STEP, _COMPONENT_STEP_GAIN = 0.1, 0.1
# A step of varying length cannot fall into a cycle.
_STEP_JITTER = (0.7, 1.3)
# After about so many iterations the curvature forgets ever more slowly, so as not to chase a chain.
_CURVATURE_MEMORY = 10
# Everyone's mass matrix costs several iterations to find, so it is renewed only so often.
_MASS_INTERVAL = 20
_MASS_MEMORY = 3


class Panel:
    """Tasks regrouped so that one batched product gives everyone's utilities.

    Single precision halves the time, and its error is far below that of sampling.
    """

    def __init__(self, tasks: Tasks) -> None:
        position = tasks.position
        shape = (len(tasks.weights), len(tasks.shown), position.max() + 1)
        self.shown = np.zeros(shape, np.float32)
        self.shown[tasks.respondent, :, position] = tasks.shown.T
        differences = np.zeros((*shape, tasks.parameters), np.float32)
        differences[tasks.respondent, :, position] = tasks.differences.transpose(1, 0, 2)
        flat = differences.reshape(shape[0], -1, tasks.parameters)
        self.differences = np.ascontiguousarray(flat.transpose(0, 2, 1))
        self.weights = tasks.relative_weights

    def probabilities(self, tastes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance of the alternative that was chosen, and of each rival."""
        odds = (tastes[:, None].astype(np.float32) @ self.differences).reshape(self.shown.shape)
        np.exp(np.minimum(odds, LARGEST_UTILITY[odds.itemsize], out=odds), out=odds)
        odds *= self.shown
        # einsum adds along a middle axis five times as fast as sum.
        chosen = 1 / (1 + np.einsum("ijt->it", odds))
        odds *= chosen[:, None]
        return chosen, odds

    def log_likelihood(self, tastes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each respondent's log-likelihood, and its gradient."""
        chosen, rivals = self.probabilities(tastes)
        gradient = self.differences @ rivals.reshape(len(tastes), -1, 1)
        return np.einsum("it->i", np.log(chosen)), -gradient[:, :, 0]

    def information(self, tastes: np.ndarray) -> np.ndarray:
        """Return minus the Hessian of each respondent's log-likelihood."""
        rivals = self.probabilities(tastes)[1]
        weighted = self.differences * rivals.reshape(len(tastes), 1, -1)
        expected = weighted.reshape(*tastes.shape, *rivals.shape[1:]).sum(axis=2)
        return weighted @ self.differences.swapaxes(1, 2) - expected @ expected.swapaxes(1, 2)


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
        scatter = random.standard_normal((len(component), size)) / 2
        self.tastes = (means[component] + scatter).astype(np.float32)
        self.log_likelihood, self._gradient = panel.log_likelihood(self.tastes)
        self._scale = np.full(size, _SCALE_SHAPE / _SCALE_RATE)
        self._steps = np.full((len(component), 1), _FIRST_STEP, np.float32)
        self._mass = np.tile(np.eye(size), (len(component), 1, 1))
        self._taste_whitening = self._mass.astype(np.float32)
        self._everyone = np.arange(len(component))
        self._iteration = 0
        self._component_steps = np.full((count, 1, 1), _FIRST_COMPONENT_STEP)
        self._curvature = np.tile(np.eye(size), (2, count, 1, 1))
        self._component_whitening = self._curvature.copy()

    def advance(self, adapt: bool) -> None:
        """Update everything once. While ``adapt`` holds, step sizes are tuned as well."""
        self._draw_scale()
        inverse_roots = self._draw_population()
        precisions = inverse_roots.swapaxes(1, 2) @ inverse_roots
        if len(self.shares) > 1:
            self._draw_components(inverse_roots)
        if adapt and self._iteration % _MASS_INTERVAL == 0:
            self._learn_masses(precisions)
        acceptance = self._move_tastes(precisions.astype(np.float32))
        if adapt:
            self._steps *= np.exp(_STEP_GAIN * (acceptance[:, None] - _TARGET_ACCEPTANCE))
        if self._iteration % _COMPONENT_MOVE_INTERVAL == 0:
            if adapt:
                self._learn_curvature(precisions)
            acceptance = self._move_components(inverse_roots)
            if adapt:
                growth = np.exp(_COMPONENT_STEP_GAIN * (acceptance - _TARGET_ACCEPTANCE))
                self._component_steps *= growth[:, None, None]
        self._iteration += 1

    def occupied_shares(self) -> np.ndarray:
        """Return the shares without empty components, whose tastes only reflect the prior."""
        members = np.bincount(self.component, self.panel.weights, len(self.shares))
        shares = self.shares * (members > 0)
        return shares / shares.sum()

    def _members(self) -> np.ndarray:
        """Return each respondent's weight in each component, (components, respondents)."""
        return (self.component == np.arange(len(self.shares))[:, None]) * self.panel.weights

    def _draw_population(self) -> np.ndarray:
        """Draw shares, covariances and means. Return the inverses of ``roots``."""
        random, (count, size) = self.random, self.means.shape
        # Weights enter here, so that the population is the weighted one.
        members = self._members()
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

        return inverse_roots

    def _scale_posterior(self, inverse_roots: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the shape and the rates of the scale's gamma distribution, given the roots."""
        count, size = self.means.shape
        shape = _SCALE_SHAPE + count * (size + _EXTRA_FREEDOM) / 2
        return shape, _SCALE_RATE + np.einsum("cjk,cjk->k", inverse_roots, inverse_roots) / 2

    def _draw_scale(self) -> None:
        shape, rate = self._scale_posterior(np.linalg.inv(self.roots))
        tail = gammaincc(shape, rate * _LEAST_SCALE) * self.random.random(len(rate))
        self._scale = np.where(tail > 0, gammainccinv(shape, tail) / rate, _LEAST_SCALE)

    def _draw_components(self, inverse_roots: np.ndarray) -> None:
        """Assign respondents to components."""
        scores = (self.tastes - self.means[:, None]) @ inverse_roots.swapaxes(1, 2)
        log_odds = np.log(self.shares) + np.linalg.slogdet(inverse_roots)[1]
        log_odds = log_odds[:, None] - np.einsum("cik,cik->ci", scores, scores) / 2
        self.component = np.argmax(log_odds + self.random.gumbel(size=log_odds.shape), axis=0)

    def _times(self, vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Multiply each respondent's row by the matrix of their component."""
        if len(matrices) == 1:
            return vectors @ matrices[0]
        return (vectors @ matrices)[self.component, self._everyone]

    def _learn_masses(self, precisions: np.ndarray) -> None:
        """Keep a running estimate of the curvature of each respondent's posterior."""
        curvature = self.panel.information(self.tastes) + precisions[self.component]
        memory = _MASS_INTERVAL * _MASS_MEMORY
        self._mass += memory / (memory + self._iteration) * (curvature - self._mass)
        self._taste_whitening = np.linalg.inv(np.linalg.cholesky(self._mass)).astype(np.float32)

    def _move_tastes(self, precisions: np.ndarray) -> np.ndarray:
        """Propose a trajectory for each respondent. Return the acceptance probabilities."""
        random, whitening = self.random, self._taste_whitening
        centres = self.means.astype(np.float32)[self.component]

        def posterior(
            offsets: np.ndarray, fit: np.ndarray, gradient: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            pull = self._times(offsets, precisions)
            force = whitening @ (gradient - pull)[:, :, None]
            return fit - _dot(offsets, pull) / 2, force[:, :, 0]

        step = self._steps * random.uniform(*_STEP_JITTER)
        momentum = random.standard_normal(centres.shape, np.float32)
        offsets = self.tastes - centres
        density, force = posterior(offsets, self.log_likelihood, self._gradient)
        before = density - _dot(momentum, momentum) / 2
        for leap in range(random.integers(*_LEAPFROG_STEPS, endpoint=True)):
            momentum += force * (step if leap else step / 2)
            offsets += step * (momentum[:, None] @ whitening)[:, 0]
            tastes = centres + offsets
            log_likelihood, gradient = self.panel.log_likelihood(tastes)
            density, force = posterior(offsets, log_likelihood, gradient)
        momentum += force * step / 2
        acceptance = np.exp(np.minimum(density - _dot(momentum, momentum) / 2 - before, 0))
        self._keep(random.random(len(tastes)) < acceptance, tastes, log_likelihood, gradient)
        return acceptance

    def _learn_curvature(self, precisions: np.ndarray) -> None:
        """Keep running estimates of the curvature for each component's mean and its root."""
        from_choices = (self._gradient.T * self._members()[:, None]) @ self._gradient
        size = self.means.shape[1]
        for_mean = from_choices + np.eye(size)
        for_root = from_choices + 2 * (size + _EXTRA_FREEDOM) * precisions
        rate = _CURVATURE_MEMORY / (_CURVATURE_MEMORY + self._iteration)
        self._curvature += rate * (np.array([for_mean, for_root]) - self._curvature)
        self._component_whitening = np.linalg.inv(np.linalg.cholesky(self._curvature))

    def _move_components(self, inverse_roots: np.ndarray) -> np.ndarray:
        """Move each mean and root with its members' scores fixed. Return the acceptances."""
        random, members = self.random, self._members()
        scores = self._times(self.tastes - self.means[self.component], inverse_roots.swapaxes(1, 2))
        # A taste is its component's [mean, root] times [1, scores].
        terms = np.column_stack([np.ones(len(scores)), scores])
        position = np.concatenate([self.means[:, :, None], self.roots], axis=2)
        whitening = self._component_whitening
        weighted_terms = members[:, :, None] * terms

        def force(gradient: np.ndarray) -> np.ndarray:
            return _whiten(whitening, self._prior_gradient(position) + gradient.T @ weighted_terms)

        def log_density(fit: np.ndarray) -> np.ndarray:
            return self._log_prior(position) + members @ fit - (momentum**2).sum(axis=(1, 2)) / 2

        step = self._component_steps * random.uniform(*_STEP_JITTER)
        momentum = random.standard_normal(position.shape)
        before, gradient = log_density(self.log_likelihood), self._gradient
        for leap in range(random.integers(*_COMPONENT_LEAPFROG_STEPS, endpoint=True)):
            momentum += force(gradient) * (step if leap else step / 2)
            position += step * _whiten(whitening.swapaxes(2, 3), momentum)
            tastes = self._times(terms, position.swapaxes(1, 2))
            log_likelihood, gradient = self.panel.log_likelihood(tastes)
        momentum += force(gradient) * step / 2
        acceptance = np.exp(np.minimum(log_density(log_likelihood) - before, 0))
        accepted = random.random(len(position)) < acceptance
        self.means[accepted] = position[accepted, :, 0]
        self.roots[accepted] = position[accepted, :, 1:]
        self._keep(accepted[self.component], tastes, log_likelihood, gradient)
        return acceptance

    @property
    def _root_power(self) -> int:
        """The inverse Wishart's power of the determinant, less one for the change to a root."""
        return 2 * self.means.shape[1] + _EXTRA_FREEDOM

    def _log_prior(self, position: np.ndarray) -> np.ndarray:
        """Return the log prior density of each component's [mean, root].

        A small variance and its scale pin each other, so the scale is integrated out if there is
        one component. With several, that would tie their moves together.
        """
        means, roots = position[:, :, 0], position[:, :, 1:]
        inverse = np.linalg.inv(roots)
        if len(roots) == 1:
            shape, rate = self._scale_posterior(inverse)
            from_scale = np.sum(_log_tail(shape, rate * _LEAST_SCALE) - shape * np.log(rate))
        else:
            from_scale = -(inverse**2 @ self._scale).sum(axis=1) / 2
        from_mean = -_MEAN_PRECISION / 2 * _dot(means, means)
        return from_mean + from_scale - self._root_power * np.linalg.slogdet(roots)[1]

    def _prior_gradient(self, position: np.ndarray) -> np.ndarray:
        """Return the gradient of that log density."""
        inverse = np.linalg.inv(position[:, :, 1:])
        scale = self._scale
        if len(inverse) == 1:
            shape, rate = self._scale_posterior(inverse)
            cut = rate * _LEAST_SCALE
            hazard = np.exp(shape * np.log(cut) - cut - gammaln(shape) - _log_tail(shape, cut))
            scale = (shape + hazard) / rate  # The mean of the gamma distribution, cut off.
        transposed = inverse.swapaxes(1, 2)
        by_root = transposed @ ((inverse * scale) @ transposed) - self._root_power * transposed
        return np.concatenate([-_MEAN_PRECISION * position[:, :, :1], by_root], axis=2)

    def _keep(
        self,
        moved: np.ndarray,
        tastes: np.ndarray,
        log_likelihood: np.ndarray,
        gradient: np.ndarray,
    ) -> None:
        np.copyto(self.tastes, tastes, where=moved[:, None])
        np.copyto(self._gradient, gradient, where=moved[:, None])
        np.copyto(self.log_likelihood, log_likelihood, where=moved)


def _log_tail(shape: float, cut: np.ndarray) -> np.ndarray:
    """Return the log probability that a gamma variable of unit rate is above ``cut``."""
    return np.log(np.maximum(gammaincc(shape, cut), np.finfo(float).tiny))


def _whiten(matrices: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Multiply the mean in each [mean, root] by one matrix, and the root by another."""
    return np.concatenate([matrices[0] @ position[:, :, :1], matrices[1] @ position[:, :, 1:]], 2)


def _dot(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->i", rows, others)
