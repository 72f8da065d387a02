"""From a survey to a plan by commands alone."""

import json
import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from atc_mdao import load_case
from atc_mdao.cli import main

from ..survey.test_published import DATA


def test_a_case_from_part_worths_lists_every_level_and_loads(capsys):
    header = "none,Size=12 oz,Size=16 oz,brand==A1,brand=Zed,price=€5,price=€9"
    Path("worths.csv").write_text(f"{header}\n0,0,1,0,2,0,-3\n", encoding="utf-8")
    assert main(["init", "mine", "--from", "worths.csv"]) == 0
    assert "Type the costs into levels.csv" in capsys.readouterr().out
    case = load_case("mine")
    levels = {(each.attribute, each.name, each.utility.item()) for each in case.market.chosen}
    assert levels == {
        ("size", "12 oz", 0),
        ("size", "16 oz", 1),
        ("brand", "=A1", 0),
        ("brand", "Zed", 2),
    }
    assert (case.currency, len(case.warnings)) == ("€", 1)
    assert "nothing has a cost" in case.warnings[0]


@pytest.mark.skipif(not DATA.is_dir(), reason="the public surveys are not here")
def test_the_camera_survey_gives_the_best_line_of_canons(capsys):
    fit = ["--linear", "price", "--iterations", "300", "--draws", "200", "--holdout", "0"]
    assert main(["fit", str(DATA / "camera.csv"), *fit, "--out", "worths.csv"]) == 0
    assert "more than one of canon, sony, nikon, panasonic" in capsys.readouterr().err
    assert main(["init", "cameras", "--from", "worths.csv"]) == 0
    costs = {"pixels": 0.3, "zoom": 0.25, "video": 0.2, "swivel": 0.35, "wifi": 0.15}
    brands = {"canon": 1, "sony": 0, "nikon": 0, "panasonic": 0}
    levels = pd.read_csv("cameras/levels.csv")
    levels["cost"] = levels.attribute.map(costs | {"canon": 0.6}).fillna(0) * levels.level
    levels = levels[levels.attribute.map(brands).fillna(levels.level) == levels.level]
    levels.to_csv("cameras/levels.csv", index=False)
    # The enumeration below is of plain logit.
    settings = Path("cameras/case.toml")
    settings.write_text(re.sub(r"(?m)^(falling_price|similarity) .*", "", settings.read_text()))
    assert main(["solve", "cameras", "--out", "run"]) == 0
    record = json.loads(Path("run/result.json").read_text())
    assert (record["audit"]["passed"], record["search"]) == (True, {"exact": True, "lines": 496})

    # Every line, at prices on a grid, from the part-worths alone.
    worths, grid = pd.read_csv("worths.csv"), np.linspace(0.79, 2.79, 11)
    by_price = np.linspace(worths["price=0.79"], worths["price=2.79"], grid.size)
    offers = []
    for has in product([0, 1], repeat=len(costs)):
        own = dict(zip(costs, has, strict=True)) | brands
        appeal = worths[[f"{name}={x}" for name, x in own.items()]].sum(axis=1) - worths["none"]
        offers.append((appeal.to_numpy() + by_price, grid - 0.6 - np.dot(has, [*costs.values()])))
    best = 0.0
    for (one, margin), (other, its) in combinations(offers, 2):
        shares = softmax(np.broadcast_arrays(one[:, None], other, 0.0), axis=0).mean(axis=-1)
        best = max(best, 1e5 * (shares[0] * margin[:, None] + shares[1] * its).max())
    assert best * (1 - 1e-6) <= record["profit"] < best * 1.005
