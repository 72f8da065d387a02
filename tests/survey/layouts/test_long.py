from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atc_mdao import InputError, fit_survey
from atc_mdao.cli import main
from atc_mdao.survey.partworths import read_partworths


def changed(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


def blank_none(frame):
    return changed(changed(frame, frame.none == 1, "price", "NA"), frame.none == 1, "size", "")


def chosen_number(frame):
    return (frame.alt * frame.choice).groupby([frame.respondent, frame.task]).transform("sum")


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda f: f.drop(columns="none"),
        lambda f: blank_none(f).drop(columns=["none", "alt"]),
        lambda f: changed(f, f.none == 1, "alt", "No purchase").drop(columns="none"),
        lambda f: f.set_axis(["sys_RespNum", "QES", "Concept", "Response", *f.columns[4:]], axis=1),
        lambda f: f.rename(columns={"price": "Price ($)"}).assign(Notes="checked"),
        lambda f: f.assign(choice=f.choice == 1, task=f.task + 10.0 * f.respondent),
        lambda f: f.assign(choice=chosen_number(f)),
        lambda f: f.assign(price="$" + f.price.astype(str), size=f["size"].astype(str) + " lb"),
        lambda f: f.assign(brand=f.brand.where(f.index < 100, f.brand.str.upper())),
        lambda f: f.sort_values("alt", kind="stable"),
    ],
)
def test_layouts_give_the_same_fit(survey, fit, rewrite):
    assert fit(rewrite(survey)).coefficients == pytest.approx(fit(survey).coefficients)


def test_a_column_for_every_brand_stands_in_for_the_none_constant(survey, fit):
    dummies = survey.assign(acme=1 * (survey.brand == "Acme"), zed=1 * (survey.brand == "Zed"))
    result, usual = fit(dummies, ignore="brand"), fit(survey)
    assert result.log_likelihood == pytest.approx(usual.log_likelihood)
    assert result.coefficients["acme=1"] == pytest.approx(-usual.coefficients["none"])
    assert result.partworths.none.tolist() == [0]


def test_a_weight_that_differs_between_products_is_an_attribute(survey, fit):
    result = fit(survey.rename(columns={"size": "weight"}))
    assert result.partworths.levels["weight"].tolist() == [1, 2, 4]


def test_a_continuous_attribute_must_be_linear(survey, fit):
    frame = survey.assign(price=survey.price + np.random.default_rng(0).random(len(survey)))
    with pytest.raises(InputError, match="enter it with --linear"):
        fit(frame)
    result = fit(frame, linear="price")
    prices = result.partworths.levels["price"]
    assert prices[[0, -1]] == pytest.approx([10, 21], abs=0.02)
    assert result.partworths.utilities["price"][0] == pytest.approx(
        prices * result.coefficients["price"]
    )


def cheapest_wins(frame):
    price = frame.price.where(frame.none == 0, 99)
    rows = price.groupby([frame.respondent, frame.task]).idxmin()
    return frame.assign(choice=1 * frame.index.isin(rows))[frame.none == 0]


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda f: changed(f, [4, 5, 6, 7], "choice", 0), "row 6: .* no chosen alternative"),
        (lambda f: changed(f, [4, 5], "choice", 1), "row 6: .* more than one chosen"),
        (lambda f: f.drop(columns="respondent"), "give --respondent"),
        (lambda f: changed(f, 5, "choice", 2), "row 7, column choice: expected 0 or 1"),
        (lambda f: changed(f, 5, "size", "1O"), "row 7, column size: '1O' is not a number"),
        (lambda f: changed(f, 5, "brand", ""), "row 7, column brand: .* missing"),
        (lambda f: changed(f, 5, "price", "NA"), "row 7, column price: .* missing"),
        (lambda f: changed(f, 5, "task", ""), "row 7, column task: the id is missing"),
        (lambda f: changed(f, 5, "alt", 1), "row 7, column alt: the task has this one already"),
        (lambda f: changed(f.assign(weight=1), 5, "weight", 2), "row 7, .* another weight"),
        (lambda f: f.assign(price=f.price.astype(str) + "k"), "'[0-9]+k' is not a number"),
        (lambda f: f.assign(weight=-1), "cannot be negative"),
        (lambda f: f.drop(columns="choice"), "no choice column"),
        (lambda f: f.set_axis([*"abcdef", "x_1", "x_2"], axis=1), "Name it with --task"),
        (lambda f: f[:0], "no choices"),
        (lambda f: f.assign(colour="red"), "column colour: the level never varies"),
        (lambda f: f.assign(age=f.respondent % 3), "column age: the level never varies"),
        (lambda f: f.assign(volume=f["size"] ** 3), "size and volume are collinear"),
        (
            lambda f: changed(f, (f.index % 50 == 0) & (f.choice == 0), "brand", "Zzz"),
            "perfect separation.* brand.* Never chosen: brand=Zzz",
        ),
        (cheapest_wins, "perfect separation.* by price,"),
    ],
)
def test_bad_surveys_are_refused_with_the_cause(survey, fit, rewrite, message):
    with pytest.raises(InputError, match=message):
        fit(rewrite(survey))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"linear": "prize"}, "Did you mean 'price'"),
        ({"linear": "brand"}, "cannot be linear"),
        ({"columns": {"task": "tsk"}}, "no column 'tsk'"),
        ({"model": "probit"}, "not one of"),
        ({"holdout": 6}, "cannot be held out"),
        ({"iterations": 0, "seed": -1}, "iterations: .*\nseed: "),
        ({"out": "absent/partworths.csv"}, "no folder"),
        ({"out": "choices.csv", "overwrite": True}, "the input file"),
    ],
)
def test_bad_options_are_refused(survey, fit, options, message):
    with pytest.raises(InputError, match=message):
        fit(survey, **options)


def test_warnings(survey, fit):
    assert fit(survey).warnings == ()
    (rising,) = fit(survey.assign(price=30 - survey.price)).warnings
    assert "utility rises with price" in rising
    (mixed,) = fit(changed(survey, survey["size"] == 4, "size", "huge")).warnings
    assert "size was read as categorical" in mixed
    codes = fit(survey.assign(price=survey.price // 5 - 1)).warnings
    assert "level codes" in codes[0]
    bought = survey[(chosen_number(survey) != 4) & (survey.none == 0)]
    (unbounded,) = fit(bought, out="partworths.csv").warnings
    assert "does not bound the price" in unbounded
    assert "none" not in pd.read_csv("partworths.csv").columns


def test_the_command_writes_what_the_call_returns(survey, capsys):
    names = {"respondent": "who", "task": "screen", "choice": "took", "price": "fee"}
    survey.rename(columns=names).to_csv("choices.csv", index=False, sep=";", encoding="utf-16")
    command = ["fit", "choices.csv", "--out", "partworths.csv", "--linear", "fee,size"]
    command += ["--iterations=200", "--draws=7", *(f"--{k}={v}" for k, v in names.items())]
    assert main(command) == 0
    printed = capsys.readouterr()
    result = fit_survey(
        "choices.csv", columns=names, linear=["price", "size"], iterations=200, draws=7
    )
    assert str(result) in printed.out
    assert f"hit rate                   {result.hit_rate:.3f} on 60 held-out" in printed.out
    assert "hierarchical Bayes: 100%" in printed.err
    written = read_partworths("partworths.csv").columns()
    assert list(written) == [
        "none", "price=10", "price=15", "price=20", "size=1", "size=2", "size=4",
        "brand=Acme", "brand=Zed",
    ]  # fmt: skip
    for name, values in result.partworths.columns().items():
        assert written[name] == pytest.approx(values, abs=1e-6)

    Path("partworths.csv").write_text("precious")
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("partworths.csv").read_text() == "precious"
    assert main([*command, "--overwrite"]) == 0
    assert len(read_partworths("partworths.csv")) == 7
