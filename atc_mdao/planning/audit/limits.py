"""How the audit holds a number to its limits."""

import numpy as np

# Relative to the limit.
TOLERANCE = 1e-6


def outside(
    subject: str,
    values: np.ndarray | float,
    lower: np.ndarray | float,
    upper: np.ndarray | float,
    scale_at_zero: np.ndarray | float,
    least_scale: np.ndarray | float = 0.0,
    labels: list[str] | None = None,
) -> list[str]:
    """Return a sentence for each entry of ``values`` that is not a number within its limits."""
    entries = np.broadcast_arrays(np.atleast_1d(values), lower, upper, scale_at_zero, least_scale)
    sentences = []
    for index, (value, low, high, at_zero, least) in enumerate(zip(*entries, strict=True)):
        numbered = f"[{index}]" if len(entries[0]) > 1 else ""
        entry = f" ({labels[index]})" if labels else numbered
        if not np.isfinite(value):
            sentences.append(f"{subject}{entry} is not a finite number.")
        elif low - value > TOLERANCE * max(abs(low) or at_zero, least):
            sentences.append(f"{subject}{entry} is {value:.8g}, below its limit of {low:.8g}.")
        elif value - high > TOLERANCE * max(abs(high) or at_zero, least):
            sentences.append(f"{subject}{entry} is {value:.8g}, above its limit of {high:.8g}.")
    return sentences
