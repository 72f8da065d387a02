import shutil
from pathlib import Path

import numpy as np
import pytest

from atc_mdao import fit_survey, load_case
from atc_mdao.cases.survey_study import SCALE_LINE, simulate_survey


def test_a_fitted_survey_loads_as_a_case_and_predicts_the_true_demand():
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
