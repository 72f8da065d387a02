from pathlib import Path

import pytest

from atc_mdao import InputError, init_case, load_case
from atc_mdao.cli import main
from atc_mdao.planning.examples import EXAMPLES, example_folder


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_copy_is_the_built_in_case(example, capsys):
    assert main(["init", "studies/my case", "--example", example]) == 0
    assert "atc-mdao solve 'studies/my case'" in capsys.readouterr().out
    case = load_case("studies/my case")
    assert case.fingerprint == load_case(example_folder(example)).fingerprint
    assert case.market.synthetic
    assert case.warnings == ()


def test_the_commented_keys_are_valid():
    init_case("mine")
    settings = Path("mine/case.toml")
    text = settings.read_text()
    for key in ("capital_budget", "machine_life_years", "discount_rate"):
        text = text.replace(f"# {key}", key)
    settings.write_text(text)
    assert load_case("mine").factory.discount_rate == 0.08


def test_nothing_is_overwritten(capsys):
    Path("parts.csv").write_text("mine")
    assert main(["init", "."]) == 2
    assert "already has parts.csv" in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    with pytest.raises(InputError, match="a file, not a folder"):
        init_case("parts.csv")


def test_an_unknown_example_is_refused():
    with pytest.raises(InputError, match="Did you mean 'scale'"):
        init_case("mine", "scales")
