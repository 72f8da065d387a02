"""What a fit records of its sample, and the rows that it writes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atc_mdao.survey.partworths import read_partworths
from atc_mdao.survey.resamples import Resamples, Rows

OPTIONS = {"out": "p.csv", "holdout": 0, "iterations": 400, "starts": 2}


def brand_worths(worths):
    """Return the mean worth of brand Zed in each resample."""
    column = list(worths.columns()).index("brand=Zed")
    populations = worths.record.resamples.populations(50, np.random.default_rng(0))
    return [
        weights @ tastes @ worths.record.to_columns[:, column] for tastes, weights in populations
    ]


@pytest.mark.parametrize(
    ("model", "segments", "description"),
    [
        ("logit", 1, "one taste fitted to 60 respondents"),
        ("latent", 2, "2 classes fitted to 60 respondents"),
        ("bayes", 1, "1,000 simulated buyers fitted to 60 respondents"),
    ],
)
def test_resamples_vary_by_the_standard_error(simulate, fit, model, segments, description):
    tastes = np.tile([-0.15, 0.5, 1.0, -0.6, -1.5], (60, 1))
    tastes[::2, 3] += 3 * (model != "logit")
    result = fit(simulate(tastes), model, segments=segments, **OPTIONS)
    worths = read_partworths("p.csv")
    assert worths.description == description
    error, resampled = result.standard_errors["brand=Zed"], brand_worths(worths)
    assert np.std(resampled) == pytest.approx(error, rel=0.25)
    assert np.mean(resampled) == pytest.approx(result.coefficients["brand=Zed"], abs=error / 2)

    Path("p.fit.json").unlink()
    alone = read_partworths("p.csv")
    assert (alone.rows, alone.sample_size) == (worths.rows, None)


def test_simulated_people_have_their_components_moments():
    roots = np.array([[[[2.0, 0], [1, 1]], [[1, 0], [0, 3]]]])
    resamples = Resamples(np.array([[0.25, 0.75]]), np.array([[[4.0, 0], [0, 0]]]), roots)
    [(tastes, weights)] = resamples.populations(40, np.random.default_rng(0))
    assert weights @ tastes == pytest.approx([1, 0])
    covariance = np.cov(tastes.T, aweights=weights, bias=True)
    assert covariance == pytest.approx(np.array([[1 + 0.75 + 3, 0.5], [0.5, 0.5 + 6.75]]))


def test_a_record_follows_renamed_columns_but_not_changed_values(survey, fit):
    fit(survey, **OPTIONS)
    before, table = brand_worths(read_partworths("p.csv")), pd.read_csv("p.csv")
    table.rename(columns={"size=4": "size=0.5"}).iloc[:, ::-1].to_csv("p.csv", index=False)
    assert brand_worths(read_partworths("p.csv")) == pytest.approx(before)
    (table * 2).to_csv("p.csv", index=False)
    changed = read_partworths("p.csv")
    assert changed.record is None
    assert "p.fit.json is not used, since the part-worths have changed" in changed.warnings[0]


@pytest.mark.parametrize("model", ["latent", "bayes"])
def test_each_respondent_is_written_under_their_id(simulate, fit, model):
    tastes = np.tile([-0.15, 0.5, 1.0, -3.0, -2.5], (40, 1))
    tastes[::2, 3] = 3
    frame = simulate(tastes).sample(frac=1, random_state=0)
    frame["respondent"] = "Id" + frame.respondent.astype(str)
    fit(frame, model, each_respondent=True, **OPTIONS, segments=1 + (model == "latent"))
    worths = read_partworths("p.csv")
    assert (worths.rows, worths.description) == (Rows.RESPONDENTS, "40 respondents")
    likes_zed = dict(zip(worths.ids, worths.columns()["brand=Zed"] > 0, strict=True))
    assert likes_zed == {f"Id{number}": number % 2 == 1 for number in range(1, 41)}
