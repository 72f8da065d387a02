from pathlib import Path

from atc_mdao import init_case
from atc_mdao.cli import main


def test_the_built_in_case_is_summarised_and_nothing_is_written(capsys):
    assert main(["check"]) == 0
    printed = capsys.readouterr()
    for fact in ("4 products", "14 design variables", "5,000,000 buyers", "500 synthetic"):
        assert fact in printed.out
    assert "9, priced 60,000 to 400,000" in printed.out
    assert printed.err == ""
    assert list(Path().iterdir()) == []


def test_every_fault_is_a_line_and_the_status_is_2(capsys):
    init_case("mine")
    parts = Path("mine/parts.csv")
    parts.write_text(parts.read_text().replace("2.35", "-2.35").replace("0.07", ""))
    assert main(["check", "mine/case.toml"]) == 2
    assert capsys.readouterr().err.splitlines() == [
        "error: parts.csv, row 2, column material_cost: -2.35 is negative.",
        "error: parts.csv, row 6, column material_cost: the number is missing.",
    ]


def test_warnings_are_shown(capsys):
    init_case("mine")
    with Path("mine/case.toml").open("a") as settings:
        settings.write("discount_rate = 0.1\n")
    assert main(["check", "mine"]) == 0
    assert "discount_rate: it has no effect" in capsys.readouterr().err
