"""Test whether the attributes predict the choices any better than chance."""

import numpy as np
from scipy.special import chdtrc

from atc_mdao.survey.choices import Choices
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.models.coding import arrange
from atc_mdao.survey.models.logit import derivatives, maximise
from atc_mdao.survey.models.tasks import Tasks

# Answers that have nothing to do with the design pass once in a hundred fits.
_SIGNIFICANCE = 0.01
# Curvature below this share of the largest is round-off.
_SINGULAR = 1e-9


def chance_warnings(choices: Choices, tasks: Tasks) -> list[str]:
    """Warn unless a likelihood ratio test prefers a logit with the attributes to one without.

    Both have constants for no purchase and for whatever is always in the same place, since even
    the wrong design gets those right. People who saw the same task are wrong together, so the
    statistic is divided by the design effect of such clusters (Rao and Scott's correction).
    """
    rivals, chosen, shown, _ = arrange(choices)
    constants = _constants(choices)
    base = (constants[rivals] - constants[chosen]) * shown[:, :, None]
    weights = tasks.relative_weights[tasks.respondent]
    fits = []
    for differences in (base, np.concatenate([base, tasks.differences], axis=2)):
        model = Tasks(differences, shown, tasks.respondent, tasks.weights)
        log_chosen, scores, information = derivatives(model, maximise(model, weights), weights)
        fits.append(
            (log_chosen @ weights, np.linalg.matrix_rank(information, _SINGULAR * len(tasks)))
        )
    (without, base_rank), (with_attributes, rank) = fits
    if rank <= base_rank:
        return []

    cluster = _same_tasks(choices)[choices.task[chosen]]
    totals = np.zeros((cluster.max() + 1, scores.shape[1]))
    np.add.at(totals, cluster, scores * weights[:, None])
    inverse = np.linalg.pinv(information, _SINGULAR, hermitian=True)
    design_effect = max(np.sum(totals @ inverse * totals) / rank, 1.0)
    statistic = max(2 * (with_attributes - without), 0.0) / design_effect
    if chdtrc(rank - base_rank, statistic) < _SIGNIFICANCE:
        return []
    return [
        f"{choices.file}: the attributes predict the choices no better than chance, so these "
        "part-worths may be noise. Check that the design is the one that was shown, and that its "
        "versions, tasks and alternatives are numbered as the answers are. If they are, "
        "survey more people."
    ]


def _constants(choices: Choices) -> np.ndarray:
    """Return a 0/1 column for no purchase, and for each level that a place or a name settles."""
    products = ~choices.is_none
    place = cells.positions(choices.task[products])
    fixed = [x for x in choices.attributes if cells.follows_from(x.shown[products], place)]
    if choices.labels is not None:
        fixed.append(choices.labels)
    levels = [x.shown == level for x in fixed for level in range(len(x.levels))]
    return np.column_stack([choices.is_none, *levels]).astype(float)


def _same_tasks(choices: Choices) -> np.ndarray:
    """Number the tasks, alike where they show the same products."""
    profiles = cells.codes(zip(*(x.shown.tolist() for x in choices.attributes), strict=True))
    keys = np.random.default_rng(0).integers(2**40, size=profiles.max() + 1)
    return np.unique(np.bincount(choices.task, keys[profiles]), return_inverse=True)[1]
