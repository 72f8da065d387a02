import shutil
from pathlib import Path

import numpy as np
import pytest

from atc_mdao import fit_survey, load_case
from atc_mdao.cases.survey_study import SCALE_LINE, realised_profit, simulate_survey
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.plan import Plan, Product


def test_a_fitted_survey_loads_as_a_case_and_predicts_the_true_demand(monkeypatch):
    monkeypatch.setattr("atc_mdao.survey.models.latent.RESAMPLES", 2)
    truth = load_case(SCALE_LINE).market
    shutil.copytree(SCALE_LINE, "case")
    simulate_survey(truth, Path("choices.csv"), respondents=300, tasks=12, seed=0)
    options = {"model": "latent", "segments": 3, "starts": 3, "holdout": 0, "overwrite": True}
    fit_survey("choices.csv", "case/partworths.csv", **options)
    fitted = load_case("case").market
    products = np.random.default_rng(0).integers(5, size=(len(truth.levels), 200))

    def shares(market):
        parts = [
            market.partworths[name][:, x] for name, x in zip(truth.levels, products, strict=True)
        ]
        return market.weights @ (1 / (1 + np.exp(market.none[:, None] - sum(parts))))

    for name, levels in truth.levels.items():
        assert fitted.levels[name].tolist() == levels.tolist()
    assert shares(fitted).mean() == pytest.approx(shares(truth).mean(), rel=0.15)
    assert np.corrcoef(shares(fitted), shares(truth))[0, 1] > 0.9


def test_unsold_products_are_paid_for():
    case = load_case(SCALE_LINE)
    design = {name: variable.start for name, variable in case.design.variables.items()}
    few, many = (Plan((Product(20.0, volume, design),), {}, ()) for volume in (10.0, 1e7))
    demand, material = audit_plan(case, few).products[0].demand, 5.23
    assert 10 < demand < 1e7
    assert realised_profit(case, few) == pytest.approx(10 * (20 - material))
    assert realised_profit(case, many) == pytest.approx(20 * demand - 1e7 * material)
