"""Give named alternatives a constant each, without which their worth is put down to the price."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from atc_mdao.errors import listed
from atc_mdao.survey.choices import Choices


def with_constants(choices: Choices, linear: Collection[str]) -> Choices:
    """Make the alternatives' names an attribute, unless other attributes already stand for them."""
    labels = choices.labels
    if labels is None:
        return choices
    products = ~choices.is_none
    _, first, label = np.unique(labels.shown[products], return_index=True, return_inverse=True)
    spanned, names = [np.ones(len(first))], []
    for attribute in choices.attributes:
        shown = attribute.shown[products]
        if len(attribute.levels) > 1 and np.array_equal(shown, shown[first][label]):
            names.append(attribute.name)
            if attribute.name in linear and attribute.numeric:
                spanned.append(np.array(attribute.levels)[shown[first]])
            else:
                spanned += [shown[first] == level for level in range(len(attribute.levels))]
    if not names:
        return replace(choices, attributes=(*choices.attributes, labels))
    if np.linalg.matrix_rank(np.array(spanned, dtype=float)) == len(first):
        return choices
    warning = (
        f"{choices.file}: the named alternatives get no constants, since {listed(names)} never "
        "varies within one. Whatever else sets them apart will bias the other part-worths."
    )
    return replace(choices, warnings=(*choices.warnings, warning))
