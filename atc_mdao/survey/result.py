"""The outcome of fitting a survey."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from atc_mdao.survey.partworths import Partworths

_TITLES = {
    "logit": "Multinomial logit",
    "latent": "Latent class logit",
    "bayes": "Hierarchical Bayes",
    "export": "Utilities converted from another tool's export",
}


@dataclass(frozen=True)
class SurveyFit:
    """A fitted demand model. Printing it gives a summary.

    Attributes
    ----------
    model
        "logit", "latent", "bayes", or "export" for utilities that were only converted.
    partworths
        The population that is written to ``partworths.csv``.
    coefficients, standard_errors
        The population's mean and its uncertainty: under ``attribute=level`` against the
        attribute's first level, under ``attribute`` for a linear one's slope, and under ``none``.
    log_likelihood, null_log_likelihood
        Of the fitted tasks, with the weights as given, and of choosing at random. For "bayes",
        the posterior mean given each respondent's own part-worths.
    bic
        The Bayesian information criterion, where there is one. Lower is better.
    hit_rate
        The share of the ``held_out_tasks`` in which the likeliest alternative was chosen.
    segments
        The number of latent classes or normal components.
    diagnostics
        Further figures on the fit, by name.
    warnings
        What to know before planning with these part-worths.
    """

    model: str
    partworths: Partworths
    respondents: int
    tasks: int = 0
    coefficients: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    log_likelihood: float | None = None
    null_log_likelihood: float | None = None
    bic: float | None = None
    hit_rate: float | None = None
    held_out_tasks: int = 0
    segments: int = 1
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        title = f"{_TITLES[self.model]}: {self.respondents:,} respondents"
        facts = {}
        if self.log_likelihood is not None:
            title += f", {self.tasks:,} tasks"
            facts["log-likelihood"] = f"{self.log_likelihood:.4f}"
            facts["log-likelihood at random"] = f"{self.null_log_likelihood:.4f}"
        if self.model in ("latent", "bayes"):
            facts["segments"] = str(self.segments)
        if self.model == "latent" and self.partworths.weights is not None:
            facts["class shares"] = ", ".join(f"{s:.1%}" for s in self.partworths.weights)
        if self.bic is not None:
            facts["BIC"] = f"{self.bic:.2f}"
        if self.hit_rate is not None:
            facts["hit rate"] = f"{self.hit_rate:.3f} on {self.held_out_tasks:,} held-out tasks"
        for name, value in self.diagnostics.items():
            facts[name] = f"{value:.2f}" if isinstance(value, float) else str(value)
        lines = [title, *(f"  {name:<27}{value}" for name, value in facts.items())]
        return "\n".join([*lines, "", *self._levels()])

    def _levels(self) -> list[str]:
        """Tabulate the part-worths, with a linear attribute's slope above its levels."""
        rows = {"part-worth": ("mean", "std error", "spread")}
        columns, moments = self.partworths.columns(), self.partworths.moments()
        for name, (mean, spread) in zip(columns, moments, strict=True):
            mean, error = self.coefficients.get(name, mean), self.standard_errors.get(name)
            attribute, _, level = name.partition("=")
            if level and attribute in self.coefficients:
                slope, slope_error = self.coefficients[attribute], self.standard_errors[attribute]
                rows[f"{attribute}, a unit"] = (f"{slope:.5g}", f"{slope_error:.3g}", "")
                mean, error = slope * float(level) + 0.0, slope_error * abs(float(level))
            rows[name] = (f"{mean:.4f}", f"{error:.4f}" if error else "", f"{spread:.4f}")
        width = max(map(len, rows))
        shown = 2 if self.model == "logit" else 3  # One taste has no spread.
        return [
            (f"  {name:<{width}}" + "".join(f"{cell:>12}" for cell in cells[:shown])).rstrip()
            for name, cells in rows.items()
        ]
