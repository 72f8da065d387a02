"""A validated planning case, as plain data."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from atc_mdao.survey.partworths import PRICE, Partworths
from atc_mdao.tables import currencies

# The firm of a product that we already sell.
OURS = "ours"
# Shares that add to 100% within this, as rounded ones do, are shares of sales.
SHARES_ROUNDING = 0.005 + 1e-12


@dataclass(frozen=True)
class Machine:
    """A machine type m. A limit that the case does not give is infinite."""

    name: str
    machine_rate: float
    operator_rate: float
    investment: float
    bed_width: float = np.inf
    force: float = np.inf
    strokes_per_min: float = np.inf
    owned: int = 0
    max_count: float = np.inf
    life_years: float | None = None

    @property
    def cost_per_second(self) -> float:
        """The operating cost c_O."""
        return (self.machine_rate + self.operator_rate) / 3600


@dataclass(frozen=True)
class Part:
    """A part l, of which each product needs ``per_product`` (ξ_l)."""

    name: str
    per_product: float
    material_cost: float


@dataclass(frozen=True)
class Operation:
    """An operation n on a part.

    ``seconds``, where given, maps each machine that can do the operation to its time a part, in
    place of strokes and load time. Each product that is made pays ``tooling_cost`` once, and
    ``setup_hours`` once on each machine type that does this operation for it.
    """

    part: str
    name: str
    force: float = 0.0
    strokes: float = 0.0
    load_seconds: float = 0.0
    seconds: Mapping[str, float] | None = None
    tooling_cost: float = 0.0
    setup_hours: float = 0.0


@dataclass(frozen=True)
class Factory:
    """The machines on offer and the work that a product needs. Each may be empty.

    ``unit_cost`` comes before levels, parts and machining. All products share the
    ``shared_parts`` or, with ``choose_sharing``, those products that the planner picks.
    """

    machines: tuple[Machine, ...]
    parts: tuple[Part, ...]
    operations: tuple[Operation, ...]
    hours_per_period: float
    capital_budget: float = np.inf
    discount_rate: float = 0.0
    _: KW_ONLY
    unit_cost: float = 0.0
    shared_parts: tuple[str, ...] = ()
    choose_sharing: bool = False

    @property
    def seconds_per_machine(self) -> float:
        """The time T that one machine gives in a period."""
        return 3600 * self.hours_per_period

    def capital_charge(self, machine: Machine) -> float:
        """Return c_I, what a bought machine costs this period: its price, or an annuity of it."""
        if machine.life_years is None:
            return machine.investment
        if self.discount_rate == 0:
            return machine.investment / machine.life_years
        discount = (1 + self.discount_rate) ** -machine.life_years
        return machine.investment * self.discount_rate / (1 - discount)


@dataclass(frozen=True)
class Level:
    """A level that a product may have, spelt as in the part-worths' headers.

    It adds ``cost`` to a unit, and may need a ``part``. ``value`` is its number, if it is one.
    A price point's ``utility`` is zero, since price has a curve. One that is not ``offered`` is
    only the price of a current product.
    """

    attribute: str
    name: str
    value: float | None
    utility: np.ndarray
    cost: float = 0.0
    part: str | None = None
    _: KW_ONLY
    offered: bool = True


class Scenario(NamedTuple):
    """One scenario of one period. ``period`` counts from 0, and ``label`` is the table's."""

    period: int
    label: str | int
    name: str
    probability: float
    size: float


class Seller(NamedTuple):
    """The firm behind a row of the competitors table, and what a unit costs it."""

    firm: str
    unit_cost: float


@dataclass(frozen=True)
class CurrentProduct:
    """A product that we make today, and whether the plan may ``reprice`` or ``drop`` it.

    ``levels`` are numbers among the market's, and ``design`` is flat. ``outputs`` are the
    plugin's for that design, by name.
    """

    name: str
    price: float
    levels: tuple[int, ...]
    design: np.ndarray
    reprice: bool = False
    drop: bool = False
    outputs: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Market:
    """The respondents i and what else they can buy.

    Utilities are as the plan uses them: after ``falling_price`` and ``exponent``.

    Attributes
    ----------
    levels, partworths
        For price and each attribute that the design produces: the increasing surveyed levels,
        and the part-worths, shaped (respondents, levels).
    weights
        Respondents' weights, which add to one.
    none
        Each respondent's no-purchase utility; -inf where the survey had no such option.
    competitors
        Each competing product's utility to each respondent, with its calibration constant.
    fixed_attributes, fixed_utilities
        For each slot of the longest line: the attributes that the case fixes, such as brand,
        and their utility, shaped (slots, respondents). None where the case fixes nothing.
    chosen, prohibited
        The levels to choose from, by attribute, and the sets of them that no product may have.
    outlook
        The scenarios, by period, if the case lists any. ``size`` is then a period's mean.
    existing, responding
        The rows of the competitors table that are ours, and those whose firms reprice them.
    offers
        Each competitor's price and levels.
    current
        The products that we make today. They take a line's first slots.
    today_shares, constants
        By the name of each current product and competitor: its share as given, and the constant
        in its utility that gives it that share. Both are empty without calibration.
    survey, segments
        The part-worths as they were read, and each respondent's value in each column of people.
    """

    size: float
    levels: Mapping[str, np.ndarray]
    partworths: Mapping[str, np.ndarray]
    weights: np.ndarray
    none: np.ndarray
    competitors: Mapping[str, np.ndarray] = field(default_factory=dict)
    fixed_attributes: tuple[Mapping[str, str | float], ...] | None = None
    fixed_utilities: np.ndarray | None = None
    synthetic: bool = False
    _: KW_ONLY
    interpolation: str = "spline"
    chosen: tuple[Level, ...] = ()
    prohibited: tuple[tuple[int, ...], ...] = ()
    price_range: tuple[float, float] | None = None
    retailer_margin: float = 0.0
    outlook: tuple[Scenario, ...] = ()
    existing: Mapping[str, Seller] | None = None
    responding: Mapping[str, Seller] | None = None
    offers: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, compare=False)
    falling_price: bool = False
    exponent: float = 1.0
    similarity: float = 0.0
    current: tuple[CurrentProduct, ...] = ()
    today_shares: Mapping[str, float] | None = None
    constants: Mapping[str, float] = field(default_factory=dict, compare=False)
    survey: Partworths | None = field(default=None, compare=False, repr=False)
    segments: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """Every period's scenarios: without an outlook, one that is certain."""
        return self.outlook or (Scenario(0, 1, "", 1.0, self.size),)

    @property
    def characteristics(self) -> tuple[str, ...]:
        """The names of z: every attribute that the design produces."""
        return tuple(name for name in self.levels if name != PRICE)


class Source(NamedTuple):
    """Where a design variable is in its plugin: some entries of a promoted input or output."""

    name: str
    is_input: bool
    value: np.ndarray
    indices: np.ndarray


@dataclass(frozen=True)
class DesignVariable:
    """One of a plugin's design variables x: flat arrays, in the model's own units, unscaled."""

    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    units: str | None
    source: Source = field(compare=False)


class PluginOutput(NamedTuple):
    """The size and units of one of a plugin's outputs."""

    size: int
    units: str | None


@dataclass(frozen=True)
class DesignPlugin:
    """A design model that keeps the plugin contract.

    ``build`` makes a fresh Group and can be pickled. ``outputs`` holds, by promoted name, those
    of its outputs that the contract knows: the characteristics and the optional ones it has.
    ``digest`` follows the text of its code. A case with no design has a plugin with no ``build``.
    """

    name: str = ""
    build: Callable[[], Any] | None = None
    variables: Mapping[str, DesignVariable] = field(default_factory=dict)
    outputs: Mapping[str, PluginOutput] = field(default_factory=dict)
    digest: str = ""
    part_variables: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    has_wrong_derivatives: bool = False


@dataclass(frozen=True)
class Case:
    """Everything that a study needs.

    ``line_sizes`` are the numbers of new products to try. ``fingerprint`` changes whenever the
    content of the case or of its plugin file does. ``monotone_market`` is there if the market's
    splines overshoot, to show what a plan earns without that. ``currency`` is the sign or code
    of every amount.
    """

    name: str
    path: Path
    line_sizes: tuple[int, ...]
    design: DesignPlugin
    market: Market
    factory: Factory
    fingerprint: str
    warnings: tuple[str, ...] = ()
    monotone_market: Market | None = None
    currency: str = currencies.DEFAULT

    def money(self, amount: float, decimals: int = 0) -> str:
        """Return an amount as it is printed, such as €1,250."""
        sign = "-" if round(amount, decimals) < 0 else ""
        return f"{sign}{currencies.prefix(self.currency)}{abs(amount):,.{decimals}f}"
