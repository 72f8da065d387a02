"""A run's result as one typed record, which is also the schema of ``result.json``.

Products count from 1. A field with a default is one that an earlier release did not write.
``docs/reading-results.md`` says what each field holds.
"""

import math
from enum import StrEnum
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

from atc_mdao.tables import currencies

# Sums and products of larger numbers could overflow.
_LARGEST = 1e100
# Demand that is less far above the volume is met, but for rounding.
_RATIONED = 1.001


def _bounded(number: float) -> float:
    # A stage that failed may have no figure, and must not cost the run its result.
    if abs(number) == math.inf:
        return math.nan
    if abs(number) > _LARGEST:
        raise ValueError(f"must be a number below {_LARGEST:g}")
    return number


Number = Annotated[float, AfterValidator(_bounded)]
Count = Annotated[int, AfterValidator(_bounded)]
Interval = tuple[Number, Number]


def default_name(number: int) -> str:
    return f"Product {number}"


class Status(StrEnum):
    PLANNED = "planned"
    MAKE_NOTHING = "make nothing"
    NO_PLAN = "no plan"
    RUNNING = "running"


class Record(BaseModel):
    """A part of a result. Unknown keys, which a later release may add, are passed over."""

    model_config = ConfigDict(frozen=True, defer_build=True, from_attributes=True)


class Accounts(Record):
    revenue: Number
    cost: Number
    profit: Number


class CostedAccounts(Accounts):
    costs: dict[str, Number]


class Product(Record):
    name: str = ""
    current: bool = False
    today_price: Number | None = None
    price: Number
    volume: Number
    demand: Number
    share: Number
    unit_material_cost: Number
    characteristics: dict[str, Number]
    fixed_attributes: dict[str, Number | str]
    levels: dict[str, str] = {}
    design: dict[str, Number | list[Number]]

    @property
    def repriced(self) -> bool:
        return self.today_price is not None and not math.isclose(self.price, self.today_price)

    @property
    def rationed(self) -> bool:
        return self.demand > _RATIONED * self.volume

    @property
    def attributes(self) -> dict[str, float | str]:
        """All that a buyer sees besides the price."""
        levels = {name: level for name, level in self.levels.items() if name != "price"}
        return {**self.characteristics, **self.fixed_attributes, **levels}


class AuditVerdict(Record):
    passed: bool
    violations: list[str]


class Units(Record):
    characteristics: dict[str, str]
    design: dict[str, str]


class MachineType(Record):
    machine: str
    count: Count
    bought: Count
    investment: Number
    hours_available: Number
    hours_by_product: list[Number]
    peak_load: Number | None = None


class Work(Record):
    product: Count
    part: str
    operation: str
    machine: str
    units: Number


class StageAccounts(Accounts):
    stage: str
    machines: dict[str, Number]
    iterations: Count
    converged: bool


class BindingLimit(Record):
    kind: str
    product: Count | None
    description: str
    shadow_price: Number
    unit: str


class PartworthCurve(Record):
    levels: list[Number]
    values: list[Number]
    mean: list[Number]
    low: list[Number]
    high: list[Number]


class LevelPartworth(Record):
    attribute: str
    level: str
    mean: Number
    low: Number
    high: Number


class MarketSummary(Record):
    size: Number
    respondents: Count
    sample: str = ""
    retailer_margin: Number = 0.0
    falling_price: bool = False
    exponent: Number = 1.0
    similarity: Number = 0.0
    constants: dict[str, Number] = {}
    competitor_shares: dict[str, Number]
    no_purchase_share: Number
    curves: dict[str, PartworthCurve]
    levels: list[LevelPartworth] = []


class Competitor(Record):
    product: str
    price: Number
    share: Number
    listed_price: Number
    ours: bool
    levels: dict[str, str]


class ScenarioAccounts(Accounts):
    scenario: str
    probability: Number
    size: Number
    volumes: list[Number]
    allocation: list[Work] = []


class Period(Record):
    period: Count | str
    machines: dict[str, Count]
    bought: dict[str, Count]
    scenarios: list[ScenarioAccounts]


class SearchProof(Record):
    exact: bool = False
    lines: Count | None = None


class LevelChange(Record):
    """The change in profit if one product alone had another level."""

    product: Count
    attribute: str
    level: str
    profit_change: Number


class SharedPart(Record):
    """``appeal_cost`` is the margin that the products would gain with a part each."""

    part: str
    products: tuple[Count, ...]
    saving: Number
    appeal_cost: Number


class LocalOptimum(Record):
    profit: Number
    products: list[dict[str, Number | str]]


class FleetTried(Record):
    machines: dict[str, Count]
    profit: Number


class LineSize(Record):
    products: Count
    profit: Number


class PricePoint(Record):
    price: Number
    profit: Number
    share: Number


class BuyerOrigins(Record):
    line: Number
    competitors: dict[str, Number]
    no_purchase: Number


class ProductAccounts(CostedAccounts):
    loss_without: Number
    buyers_from: BuyerOrigins
    price_curve: list[PricePoint]


class Swing(Record):
    input: str
    down: Number
    up: Number


class Segment(Record):
    column: str
    value: str
    respondents: Count
    weight: Number
    profit: Number
    shares: list[Number]


class ComparedLine(Record):
    """A line that breaks a limit has a message, and no figures."""

    line: str
    profit: Number | None = None
    revenue: Number | None = None
    cost: Number | None = None
    machines_bought: Count | None = None
    beats_plan: Number | None = None
    message: str = ""
    products: list[Product] = []


class Analysis(Record):
    """How sure a plan is, what earns its profit, and what else might be done."""

    profit_interval: Interval | None = None
    interval_note: str = ""
    optimism: Number = 0.0
    share_intervals: list[Interval] = []
    product_accounts: list[ProductAccounts] = []
    existing_accounts: CostedAccounts | None = None
    tornado: list[Swing] = []
    changes_exact: bool = True
    price_curves_exact: bool = True
    segments: list[Segment] = []
    lines: list[ComparedLine] = []


class Opening(Record):
    """What is known before solving, which is what a resumed run must match."""

    status: Status
    name: str
    synthetic: bool
    currency: str = currencies.DEFAULT
    fingerprint: str = ""
    options: dict[str, int | str | list[int]] = {}

    @property
    def stated(self) -> bool:
        """Whether the user stated the line, so that nothing was searched or coordinated."""
        return "line" in self.options

    @property
    def money_prefix(self) -> str:
        return currencies.prefix(self.currency or currencies.DEFAULT)


class Result(Analysis, CostedAccounts, Opening):
    """A finished run."""

    message: str
    warnings: list[str]
    today_profit: Number | None = None
    dropped: list[str] = []
    relaxed_profit: Number
    iterations: Count = 0
    audit: AuditVerdict
    products: list[Product]
    units: Units
    machines: dict[str, Count] = {}
    fleet: list[MachineType]
    allocation: list[Work]
    stages: list[StageAccounts]
    limits: list[BindingLimit]
    market: MarketSummary
    competitors: list[Competitor] = []
    periods: list[Period] = []
    search: SearchProof = SearchProof()
    level_changes: list[LevelChange] = []
    level_changes_exact: bool = True
    shared_parts: list[SharedPart] = []
    fixed_competitors_profit: Number | None = None
    existing_products_profit: Number | None = None
    mean_demand_profit: Number | None = None
    optima: list[LocalOptimum]
    fleets: list[FleetTried]
    line_sizes: list[LineSize]

    @property
    def names(self) -> list[str]:
        return [x.name or default_name(n) for n, x in enumerate(self.products, start=1)]

    @property
    def investment(self) -> float:
        """The price of the machines that are bought, and the tooling."""
        return sum(machine.investment for machine in self.fleet) + self.costs.get("tooling", 0.0)

    @property
    def compared(self) -> list[ComparedLine]:
        """The lines, if there is more than the plan."""
        return self.lines if len(self.lines) > 1 else []
