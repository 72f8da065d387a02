"""Fits of public surveys against published figures. The data is not part of the repository."""

import os
from pathlib import Path

import pytest

from atc_mdao import fit_survey

DATA = Path(os.environ.get("ATC_MDAO_SURVEYS", Path(__file__).parents[3] / "shared" / "data"))
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public surveys are not here")


@pytest.mark.parametrize(
    ("name", "ignore", "published"),
    [
        ("cars_us", "weights", -4616.9518),
        ("cars_us", (), -3425.6303),
        ("electricity", (), -4958.6491),
    ],
)
def test_logit(name, ignore, published):
    fit = fit_survey(DATA / f"{name}.csv", model="logit", linear="all", ignore=ignore)
    assert fit.log_likelihood == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_latent_classes_pass_the_local_optimum(seed):
    lines = (DATA / "electricity.csv").read_text().splitlines()
    Path("first.csv").write_text("\n".join(lines[:3001]))
    fit = fit_survey("first.csv", model="latent", segments=2, linear="all", holdout=0, seed=seed)
    assert fit.log_likelihood >= -790.92


def test_bayes_agrees_with_bayesm():
    means = [1.955, 1.535, 1.682, 1.158, 1.383, 1.740, 1.291, 0.668, 1.202, -3.404]
    deviations = [0.356, 0.363, 0.357, 0.367, 0.132, 0.140, 0.112, 0.113, 0.119, 0.178]
    fit = fit_survey(DATA / "camera.csv", linear="all", holdout=2, iterations=800)
    assert fit.hit_rate >= 0.72
    for ours, mean, deviation in zip(fit.coefficients.values(), means, deviations, strict=True):
        assert ours == pytest.approx(mean, abs=2 * deviation)
