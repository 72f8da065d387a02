"""Turn attribute levels into model parameters, and parameters back into part-worths."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert, null_space

from atc_mdao.errors import InputError, listed
from atc_mdao.survey.choices import Attribute, Choices
from atc_mdao.survey.models.identification import check_collinearity, check_variation, dependencies
from atc_mdao.survey.models.tasks import Tasks
from atc_mdao.survey.partworths import Partworths, level_header

# Past these, a survey cannot pin the part-worths down, or its arrays outgrow a few gigabytes.
MAX_NUMERIC_LEVELS = 20
MAX_PARAMETERS = 200
MAX_DESIGN_VALUES = 50_000_000
# A few points give the same straight line as a continuous attribute's every level.
_POINTS_ON_A_LINE = 5
# Round-off must not make a level that is absent look present.
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Coding:
    """The link between the parameters that are fitted and the coefficients that are reported.

    Coefficients are as usually published: each level against the attribute's first, a slope for
    a linear attribute, and a constant for no purchase. Parameters are centred contrasts of one
    scale, so that a prior favours no level and does not depend on units.

    Attributes
    ----------
    names, owners
        Each coefficient's name, and its attribute.
    to_coefficients
        Multiplies parameters, from the right, to give coefficients.
    """

    attributes: tuple[Attribute, ...]
    linear: Collection[str]
    has_none: bool
    names: tuple[str, ...]
    owners: tuple[str, ...]
    to_coefficients: np.ndarray

    def rivals(self, tasks: Tasks) -> np.ndarray:
        """Return each rejected alternative less the chosen one, in a column a coefficient."""
        inverse = np.linalg.inv(self.to_coefficients).T
        rivals = tasks.differences[tasks.shown] @ inverse
        return np.where(np.abs(rivals) < _ROUND_OFF * np.abs(inverse).max(axis=0), 0, rivals)

    def partworths(self, parameters: np.ndarray, weights: np.ndarray | None) -> Partworths:
        """Return the part-worths of people with ``parameters``, shaped (people, parameters)."""
        coefficients = parameters @ self.to_coefficients
        levels, utilities, categories, category_utilities = {}, {}, {}, {}
        start = 0
        for attribute in self.attributes:
            name = attribute.name
            basis = _reported_basis(attribute, name in self.linear)
            block = coefficients[:, start : start + basis.shape[1]]
            start += basis.shape[1]
            if not attribute.numeric:
                categories[name] = tuple(map(str, attribute.levels))
                category_utilities[name] = block @ basis.T
                continue
            levels[name] = np.array(attribute.levels)
            if len(basis) > MAX_NUMERIC_LEVELS:
                levels[name] = _points_between(basis[0, 0], basis[-1, 0])
                basis = levels[name][:, None]
            utilities[name] = block @ basis.T
        none = None
        if self.has_none:
            none = coefficients[:, start] if start < len(self.names) else np.zeros(len(parameters))
        return Partworths(levels, utilities, categories, category_utilities, none, weights)


def with_constants(choices: Choices, linear: Collection[str]) -> Choices:
    """Make the alternatives' names an attribute, unless other attributes already stand for them.

    Without a constant each, their worth would be put down to the price.
    """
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


def encode(choices: Choices, linear: Collection[str]) -> tuple[Coding, Tasks]:
    """Code a survey for fitting, refusing one whose part-worths cannot be told apart."""
    _check_size(choices, linear)
    check_variation(choices)
    names, owners, reported, fitted = [], [], [], []
    product = ~choices.is_none[:, None]
    for attribute in choices.attributes:
        name, is_linear = attribute.name, attribute.name in linear
        terms = [name] if is_linear else [level_header(name, x) for x in attribute.levels[1:]]
        names += terms
        owners += [name] * len(terms)
        reported.append(_reported_basis(attribute, is_linear)[attribute.shown] * product)
        fitted.append(_fitted_basis(attribute, is_linear)[attribute.shown] * product)

    has_none = bool(choices.is_none.any())
    constant = [choices.is_none[:, None]] if has_none else []
    rows, chosen, shown, order = arrange(choices)
    design = np.hstack(reported + constant)
    reported_rivals = (design[rows] - design[chosen])[shown]
    design = np.hstack(fitted + constant)
    differences = (design[rows] - design[chosen]) * shown[:, :, None]
    # With a 0/1 column for every brand, the brands already say what buying is worth.
    absorbed = has_none and dependencies(reported_rivals)[:, -1].any()
    if absorbed:
        reported_rivals = reported_rivals[:, :-1]
    elif has_none:
        names.append("none")
        owners.append("none")
    check_collinearity(choices.file, reported_rivals, names, owners)
    if absorbed:
        rivals = differences[shown]
        differences = differences @ null_space(np.linalg.eigh(rivals.T @ rivals)[1][:, :1].T)

    scale = np.linalg.norm(reported_rivals, axis=0)
    to_coefficients = np.linalg.lstsq(reported_rivals / scale, differences[shown], rcond=None)[0].T
    coding = Coding(
        choices.attributes, linear, has_none, tuple(names), tuple(owners), to_coefficients / scale
    )
    weights = np.ones(choices.respondent.max() + 1) if choices.weights is None else choices.weights
    return coding, Tasks(differences, shown, choices.respondent[order], weights)


def _points_between(lowest: float, highest: float) -> np.ndarray:
    """Return levels from one end to the other, those between them rounded so as to read well."""
    decimals = 1 - int(np.floor(np.log10((highest - lowest) / _POINTS_ON_A_LINE)))
    between = np.linspace(lowest, highest, _POINTS_ON_A_LINE)[1:-1].tolist()
    return np.unique([lowest, *(round(level, decimals) for level in between), highest])


def _check_size(choices: Choices, linear: Collection[str]) -> None:
    faults = []
    for attribute in choices.attributes:
        place, count = f"{choices.file}, column {attribute.name}", len(attribute.levels)
        if attribute.name in linear and not attribute.numeric:
            faults.append(f"{place}: its levels are not all numbers, so it cannot be linear.")
        elif attribute.name not in linear and attribute.numeric and count > MAX_NUMERIC_LEVELS:
            faults.append(
                f"{place}: {count} levels are more than the limit of {MAX_NUMERIC_LEVELS}. "
                "If it is a measured quantity, enter it with --linear. If it is an identifier, "
                "leave it out with --ignore."
            )
    if faults:
        raise InputError(*faults)
    sizes = {a.name: 1 if a.name in linear else len(a.levels) - 1 for a in choices.attributes}
    if sum(sizes.values()) > MAX_PARAMETERS:
        raise InputError(
            f"{choices.file}: {sum(sizes.values())} part-worths are more than the limit of "
            f"{MAX_PARAMETERS}. Column {max(sizes, key=sizes.__getitem__)} has the most levels."
        )
    widest = np.bincount(choices.task).max()
    check_design_size(choices.file, widest * len(choices.respondent) * (sum(sizes.values()) + 1))


def check_design_size(file: str, values: int) -> None:
    """Refuse a survey whose arrays would not fit in memory."""
    if values > MAX_DESIGN_VALUES:
        raise InputError(
            f"{file}: tasks × alternatives × part-worths, padded to the largest task and "
            f"respondent, is more than the limit of {MAX_DESIGN_VALUES:,}."
        )


def _reported_basis(attribute: Attribute, linear: bool) -> np.ndarray:
    if linear:
        return np.array(attribute.levels)[:, None]
    return np.eye(len(attribute.levels))[:, 1:]


def _fitted_basis(attribute: Attribute, linear: bool) -> np.ndarray:
    count = len(attribute.levels)
    if linear:
        levels = np.array(attribute.levels)
        values = levels[attribute.shown[attribute.shown >= 0]]
        # The spread of the contrast of two equally common levels.
        return (levels[:, None] - values.mean()) / (np.sqrt(2) * values.std())
    if not attribute.numeric:
        return helmert(count).T
    # Slope, curvature and finer wiggles get a parameter each, so each can vary by its own amount.
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), count - 1)
    return np.linalg.qr(polynomials)[0][:, 1:]


def arrange(choices: Choices) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the rivals' rows, the chosen rows, which rivals exist, and the tasks kept."""
    order = np.lexsort((choices.order, choices.respondent))
    if choices.weights is not None:
        order = order[choices.weights[choices.respondent[order]] > 0]
    rows = np.lexsort((~choices.chosen, choices.task))
    sizes = np.bincount(choices.task)
    starts = (np.cumsum(sizes) - sizes)[order]
    offsets = np.arange(1, sizes.max())[:, None]
    shown = offsets < sizes[order]
    return rows[starts + offsets * shown], rows[starts], shown, order
