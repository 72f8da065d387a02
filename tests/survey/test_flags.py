from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atc_mdao import InputError, fit_survey
from atc_mdao.cli import main


@pytest.fixture
def flags():
    """Write one survey twice: with a column of brands, and with flags for two of the three."""
    random = np.random.default_rng(0)
    shown = pd.DataFrame(np.argwhere(np.ones((300, 3))) + 1, columns=["task", "alt"])
    shown["brand"] = random.choice(["acme", "bolt", "other"], len(shown))
    shown["price"], shown["lid"] = random.choice([5, 9], len(shown)), random.choice(2, len(shown))
    utility = (shown.brand == "bolt") - 0.3 * shown.price + random.gumbel(size=len(shown))
    shown["choice"] = 1 * (utility == utility.groupby(shown.task).transform("max"))
    shown.to_csv("words.csv", index=False)
    flagged = shown.assign(Acme=1 * (shown.brand == "acme"), Bolt=1 * (shown.brand == "bolt"))
    flagged.drop(columns="brand").to_csv("flags.csv", index=False)
    return Path("flags.csv")


def test_the_warning_gives_an_option_that_fits_flags_as_one_attribute(flags, capsys):
    assert main(["fit", str(flags)]) == 0
    assert "--combine NAME=acme,bolt." in capsys.readouterr().err
    assert main(["fit", str(flags), "--combine", "brand=Acme,Bolt", "--out", "one.csv"]) == 0
    fit_survey("words.csv", "other.csv")
    pd.testing.assert_frame_equal(pd.read_csv("one.csv"), pd.read_csv("other.csv"), atol=1e-5)


@pytest.mark.parametrize(
    ("combine", "cause"),
    [
        ({"brand": ["acme", "blot"]}, "'blot' is not an attribute.*Did you mean 'bolt'"),
        ({"brand": ["acme", "price"]}, "'price' is not an attribute of zeros and ones"),
        ({"lid": ["acme", "bolt"]}, "give 'lid' a name of its own"),
        ({"brand": ["acme", "lid"]}, r"flags.csv, row \d+, column lid: this product has acme and"),
    ],
)
def test_what_cannot_be_combined_is_refused(flags, combine, cause):
    with pytest.raises(InputError, match=cause):
        fit_survey(flags, combine=combine)
