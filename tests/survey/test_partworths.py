from pathlib import Path

import pytest

from atc_mdao import InputError, fit_survey
from atc_mdao.cli import main
from atc_mdao.survey.partworths import read_partworths


def read(content):
    Path("p.csv").write_text(content, encoding="utf-8")
    return read_partworths("p.csv")


def test_numeric_levels_are_sorted_and_categories_kept_apart():
    worths = read("Weight;Price=10;price = 7,5;Tilt=-1;tilt=-2;Brand=Zed;brand=3M\n2;1;2;3;4;5;6\n")
    assert worths.levels["price"].tolist() == [7.5, 10]
    assert worths.utilities["price"].tolist() == [[2, 1]]
    assert worths.levels["tilt"].tolist() == [-2, -1]
    assert worths.categories == {"brand": ("Zed", "3M")}
    assert worths.category_utilities["brand"].tolist() == [[5, 6]]
    assert worths.weights.tolist() == [2]
    assert worths.none is None


@pytest.mark.parametrize(
    "spelling",
    ["{}: {}", "{} - {}", "{}_{}", "{} ({})", "{}[{}]", "{}.{}", "{} {}", "{}|{}", "{}-{}"],
)
def test_exports_are_converted(spelling):
    levels = [("Price", "$9.5"), ("Price", 20), ("Top load", "200 lb"), ("Top load", "300 lb")]
    levels += [("Brand", "Acme"), ("Brand", "Zed")]
    header = ",".join(spelling.format(*level) for level in levels)
    Path("export.csv").write_text(
        f"Raw utilities\nRespondent ID,RLH,{header},NONE\nA7,0.61,1,-1,-2,2,0.5,-0.5,3\n"
    )
    assert fit_survey("export.csv", "p.csv").model == "export"
    assert Path("p.csv").read_text().splitlines() == [
        "respondent,none,price=9.5,price=20,top_load=200,top_load=300,brand=Acme,brand=Zed",
        "1,3.0,1.0,-1.0,-2.0,2.0,0.5,-0.5",
    ]


def test_zero_centred_diffs_are_refused():
    with pytest.raises(InputError, match=r"zero-centred diffs.*raw utilities"):
        read("id,price_5,price_9,size_1,size_2,None\n1,70,-70,-30,30,12\n2,20,-20,80,-80,-40\n")


def test_bare_level_names_are_refused():
    with pytest.raises(InputError, match="Head each part-worth column attribute=level"):
        read("ID,RLH,Acme,Zed,$10,$20,None\n1,0.5,1,-1,1,-1,0\n")


def test_all_faults_come_at_once():
    with pytest.raises(InputError) as caught:
        read("id,non,weight,price=1,price=low,a=1,a=1.0,b=2\n1,0,-1,x,0,0,0,0\n1,0,1,0,0,,0,0\n")
    expected = [
        "column non: expected respondent, none, weight or attribute=level. Did you mean 'none'?",
        "row 2, column price=1: 'x' is not a number",
        "column price=low: a price must be a number",
        "row 3, column a=1: the number is missing",
        "a has the same level twice",
        "b needs at least two levels",
        "row 2, column weight: a weight cannot be negative",
        "row 3, column id: respondent '1' already has a row",
    ]
    for part, fault in zip(expected, caught.value.faults, strict=True):
        assert part in fault


def test_levels_with_a_unit_are_numbers_unless_they_are_wanted_as_names():
    worths = read("price=€10,price=€30,size=12 oz,size=16 oz\n1,-1,-0.5,0.5\n")
    assert worths.levels["size"].tolist() == [12, 16]
    assert list(worths.currencies) == ["€"]
    assert read_partworths("p.csv", ["size"]).categories == {"size": ("12 oz", "16 oz")}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,CBC_Random1,CBC_Random2\n1,3,1\n2,2,-99\n", "looks like answers"),
        ("id,price_1,price_2\n" + "".join(f"{n},9.99,4.99\n" for n in range(9)), "like answers"),
        ("id,none,price_1,price_2\n1,0.5,-0.05,-0.001\n", "a slope and a squared term"),
        ("price: 5,price: 9,size: 12 oz\n1,-1,0.5\n", "give its attribute a second one"),
        ("id,size=1,size=2,price\n1,-0.4,0.4,-0.05\n", "--range price=LOW,HIGH --centre"),
    ],
)
def test_what_is_no_table_of_part_worths_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_slope_becomes_two_levels(capsys):
    Path("export.csv").write_text("id,none,size=1,size=2,Price\n1,0.5,-0.4,0.4,-0.1\n")
    command = ["fit", "export.csv", "--out", "p.csv", "--range", "price=15,45"]
    assert main(command) == 2
    assert "--centre price=0 if" in capsys.readouterr().err
    assert main([*command, "--centre", "price=30"]) == 0
    assert Path("p.csv").read_text().splitlines() == [
        "respondent,none,size=1,size=2,price=15,price=45",
        "1,0.5,-0.4,0.4,1.5,-1.5",
    ]


@pytest.mark.parametrize(
    ("main_effect", "interaction"),
    [
        ("{}={}", "brand={} x price={}"),
        ("{}={}", "brand={}*price={}"),
        ("{}={}", "brand={}:price={}"),
        ("{}={}", "brand={} & price={}"),
        ("{}={}", "brand={} × {}"),
        ("{}={}", "brand={} at price {}"),
        ("{}={}", "brand={} - {}"),
        ("{}={}", "brand={} x income={}"),
        ("{}={}", "brand_price={}_{}"),
        ("{}={}", "brand x price={} {}"),
        ("{}={}", "{} x ${}"),
        ("{}: {}", "Brand: {} by Price: {}"),
        ("{}: {}", "{} X {}"),
        ("{}_{}", "brand_{}_price_{}"),
        ("{}_{}", "brand{}:price{}"),
    ],
)
def test_interactions_are_refused_by_name(main_effect, interaction):
    levels = [("brand", "Acme"), ("brand", "Zed"), ("price", 20), ("price", 40)]
    crossed = [interaction.format(brand, price) for brand in ("Acme", "Zed") for price in (20, 40)]
    header = [*(main_effect.format(*level) for level in levels), *crossed]
    with pytest.raises(InputError) as caught:
        read(",".join(header) + "\n" + ",".join(["-0.5", "0.5"] * 4))
    assert caught.value.faults == (caught.value.faults[0],)
    assert f"columns {', '.join(crossed)}: these are interactions" in caught.value.faults[0]


def test_levels_that_only_look_like_interactions_are_kept():
    levels = ["drive=4x4", "drive=4 x 2", "drive=black & white", "seats=2", "seats=4", "seats=2.4"]
    worths = read(",".join(levels) + "\n1,2,3,4,5,6\n")
    assert worths.categories == {"drive": ("4x4", "4 x 2", "black & white")}
    assert worths.levels["seats"].tolist() == [2, 2.4, 4]


def test_weights_may_be_percentages():
    worths = read("weight,price=1,price=2\n30%,0,-1\n70%,0,-2\n")
    assert worths.weights.tolist() == [0.3, 0.7]
    assert (worths.description, worths.sample_size) == ("2 classes", None)
