import numpy as np
import pandas as pd
import pytest


def _simulate(tastes, tasks=10, seed=0):
    """Simulate choices among three products and none.

    A row of ``tastes`` is the worth of a dollar, size 2 and 4 (against 1), brand Zed, and none.
    """
    random = np.random.default_rng(seed)
    shape = (len(tastes), tasks, 4)
    respondent, task, alt = np.indices(shape) + 1
    price, size = random.choice([10, 15, 20], shape), random.choice([1, 2, 4], shape)
    brand, none = random.choice(["Acme", "Zed"], shape), alt == 4
    design = np.stack([price, size == 2, size == 4, brand == "Zed", none], axis=-1).astype(float)
    design[none, :4] = 0
    utility = np.einsum("itak,ik->ita", design, tastes) + random.gumbel(size=shape)
    columns = {
        "respondent": respondent,
        "task": task,
        "alt": alt,
        "choice": 1 * (utility == utility.max(axis=2, keepdims=True)),
        "none": 1 * none,
        "price": price * ~none,
        "size": size * ~none,
        "brand": np.where(none, "", brand),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.fixture
def simulate():
    return _simulate


@pytest.fixture
def survey():
    return _simulate(np.tile([-0.15, 0.5, 1.0, -0.6, -1.5], (60, 1)), tasks=6)


@pytest.fixture
def fit():
    from atc_mdao import fit_survey

    def fit(frame, model="logit", **options):
        frame.to_csv("choices.csv", index=False)
        return fit_survey("choices.csv", model=model, **options)

    return fit
