"""Newton's step towards the fixed point of the alternating directions sweep."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from atc_mdao.coordination.methods import CoordinationState, Sweep


def newton_step(
    state: CoordinationState, sweep: Sweep, damping: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the anchors and multipliers at which the sweep should come to rest, if any.

    A sweep maps w = (anchors, multipliers) to G(w), and the subproblems' compliances give G′.
    The step solves ((1 + μ)I − G′)δ = (1 + μ)(G(w) − w). It goes about as far as 1/μ plain
    sweeps would, so a large ``damping`` μ gives the plain step and a small one Newton's.
    """
    count, root = state.weights.size, np.sqrt(state.weights)
    both = sparse.diags_array(np.tile(root, 2))
    follow = both @ sweep.compliance @ both
    more, identity = 1 + damping, sparse.eye_array(count)

    # The ends' moves, and the moves of the centres that pull them, are each affine in δ.
    ends = sparse.kron([[more, damping], [more, 0.0]], identity)
    following = -more * root * (sweep.following - state.anchors)
    leading = following - more * root * sweep.gaps
    centres = sparse.kron([[1.0, -1.0], [more, more]], identity)
    right = follow @ np.concatenate([np.zeros(count), leading]) - np.concatenate(
        [leading, following]
    )
    try:
        step = splu(sparse.csc_array(ends - follow @ centres)).solve(right)
    except RuntimeError:
        return None
    if not np.isfinite(step).all():
        return None
    return state.anchors + step[:count] / root, state.multipliers + step[count:] * root
