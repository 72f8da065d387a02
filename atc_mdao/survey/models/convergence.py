"""Convergence diagnostics for Markov chains."""

import numpy as np


def diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each quantity's split R-hat and effective sample size.

    ``draws`` is shaped (chains, draws, quantities). Each chain is cut in two, so that a drift
    within one shows as a disagreement between its halves.
    """
    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(axis=0, ddof=1)

    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length, axis=1)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    correlation = 1 - (within - autocovariance) / pooled
    # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: length - 1 : 2] + correlation[1::2]
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1
    return np.sqrt(pooled / within), len(halves) * length / np.maximum(time, 1)
