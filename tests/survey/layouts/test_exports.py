"""Imitations of Sawtooth's and ChoiceModelR's files, against the likelihood written out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atc_mdao import InputError, fit_survey

from .test_layouts import (
    ALT,
    BRANDS,
    BUYS,
    PEOPLE,
    PRICE,
    SIZE,
    TASK,
    TASKS,
    VERSION,
    WHO,
    best,
    dual,
    fitted,
    logit,
    long,
    maximum,
    products,
    save_design_and_answers,
)

LOGIT = {"model": "logit", "linear": "all", "holdout": 0}
LEVEL_NAMES = "attribute,code,level\nPrice,3,$30\nPrice,1,$10\nPrice,2,$20\n" + "".join(
    f"Size,{code},{size} kg\n" for code, size in enumerate([1, 2, 5], start=1)
)
PRICE_CODE, SIZE_CODE = PRICE // 10, np.searchsorted([0, 1, 2, 5], SIZE)


def cho_text(none=1):
    lines = []
    for person in range(PEOPLE):
        lines += [f"{person + 1001}  2  2  {TASKS}  {none}", "6  1"]
        for task in range(TASKS):
            at = person, task, 0
            concepts = zip(PRICE_CODE[person, task, :3], SIZE_CODE[person, task, :3], strict=True)
            lines += ["3  1", *(f"{price}  {size}" for price, size in concepts)]
            buys = 1 if BUYS[at] else 2
            lines.append(
                f"{best()[at]}  32" if none == 1 else f"{best(ALT < 4)[at]}  32  {buys}  4"
            )
    return "\n".join(lines)


def lighthouse(**columns):
    save_design_and_answers(best())
    answers = pd.read_csv("answers.csv")
    pd.concat([pd.DataFrame(columns), answers], axis=1).to_csv("answers.csv", index=False)


def test_each_exercise_is_joined_on_its_own_versions():
    other = {f"Lifetime_Random{task + 1}": np.ones(PEOPLE, int) for task in range(TASKS)}
    lighthouse(sys_CBCVersion_Lifetime=VERSION[::-1] + 1, **other)
    with pytest.raises(InputError, match="both lifetime_random and cbc_random could be"):
        fit_survey("answers.csv", design="design.csv", **LOGIT)
    fit = fit_survey("answers.csv", design="design.csv", columns={"choice": "CBC"}, **LOGIT)
    assert fit.log_likelihood == pytest.approx(maximum(logit))

    answers = pd.read_csv("answers.csv").drop(columns="sys_CBCVersion_CBC")
    answers.to_csv("answers.csv", index=False)
    with pytest.raises(InputError, match="no column says which version"):
        fit_survey("answers.csv", design="design.csv", columns={"choice": "CBC"}, **LOGIT)


def test_an_exports_browsers_grids_and_dropouts_are_passed_over():
    grid = {f"Q5_r{task + 1}": np.ones(PEOPLE, int) for task in range(TASKS)}
    lighthouse(
        sys_UserAgent=["Browser (Desk; System; x64)"] * (PEOPLE + 2),
        **pd.DataFrame(grid).reindex(range(PEOPLE + 2)),
    )
    fit = fit_survey("answers.csv", design="design.csv", **LOGIT)
    assert fit.log_likelihood == pytest.approx(maximum(logit))
    assert "rows with no answer were left out, 2 in all" in fit.warnings[1]


@pytest.mark.parametrize(("none", "likelihood"), [(1, logit), (2, dual)])
def test_a_cho_file_with_its_level_names(none, likelihood):
    Path("survey.txt").write_text(cho_text(none))
    Path("names.csv").write_text(LEVEL_NAMES)
    fit = fit_survey("survey.txt", level_names="names.csv", each_respondent=True, **LOGIT)
    Path("long.csv").write_text(
        (long() if none == 1 else products(choice=1 * (best(ALT < 4) == ALT), buy=1 * BUYS)).to_csv(
            index=False
        )
    )
    assert fit.coefficients == pytest.approx(fit_survey("long.csv", **LOGIT).coefficients)
    assert fit.log_likelihood == pytest.approx(maximum(likelihood))
    assert fit.partworths.ids[:2] == ("1001", "1002")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3  1\n", "3\n", "line 3: .* as in .chs"),
        ("  32\n", "7  32\n", "line 7: .* the concept chosen, from 0 to 4"),
        ("1002  2  2", "1002  2  3", "line 33: .* the first respondent's count of attributes"),
        (f"1060  2  2  {TASKS}", "1060  2  2  9", "cut short"),
    ],
)
def test_a_faulty_cho_file_is_named(old, new, cause):
    Path("survey.cho").write_text(cho_text().replace(old, new, 1))
    with pytest.raises(InputError, match=cause):
        fit_survey("survey.cho", **LOGIT)


def test_choicemodelr_with_its_level_names(fit):
    columns = {"UnitID": WHO, "Set": TASK, "Alt": ALT, "X_1": PRICE_CODE, "X_2": SIZE_CODE}
    columns["y"] = best() * (ALT == 1)
    frame = pd.DataFrame({name: cells[ALT < 4] for name, cells in columns.items()})
    Path("names.csv").write_text(LEVEL_NAMES)
    result = fitted(fit, frame, level_names="names.csv")
    assert (result.respondents, list(result.coefficients)) == (PEOPLE, ["price", "size", "none"])
    assert result.log_likelihood == pytest.approx(maximum(logit))
    Path("names.csv").write_text(LEVEL_NAMES.replace("Price,3", "Price,4"))
    with pytest.raises(InputError, match=r"column x_1: names\.csv has no level of price with this"):
        fitted(fit, frame, level_names="names.csv")


@pytest.mark.parametrize("names", [ALT, BRANDS[ALT - 1]], ids=["numbers", "brands"])
def test_the_wrong_design_is_no_better_than_chance(fit, names):
    def is_warned(price, size):
        warnings = fitted(fit, long(alt=names, price=price, size=size)).warnings
        return any("no better than chance" in warning for warning in warnings)

    assert not is_warned(PRICE, SIZE)
    # Twelve people share each version, so a plain likelihood ratio would often find an effect.
    for shift in range(1, TASKS):
        assert is_warned(np.roll(PRICE, shift, axis=1), np.roll(SIZE, shift, axis=1))


def test_a_measured_price_is_mistyped_only_if_far_from_the_rest(fit):
    price = PRICE.astype(float)
    price[:3, 0, 0] = 9.5, 17.3, 170
    mistyped = [x for x in fitted(fit, long(price=price)).warnings if "mistyped" in x]
    assert len(mistyped) == 1 and "'170'" in mistyped[0]


def test_levels_are_labelled_without_round_off(fit):
    noisy = fit(long(price=np.where(WHO % 2, PRICE * 0.07, PRICE * 7 / 100)))
    assert [name for name in noisy.coefficients if "price" in name] == ["price=1.4", "price=2.1"]
    measured = fitted(fit, long(price=PRICE * (1 + WHO / 70))).partworths.levels["price"]
    assert measured[1:-1].tolist() == [21.5, 32.9, 44.3]


def test_sawtooths_single_file_with_a_unit_on_its_rows_of_none(fit):
    columns = {"Att 1 - Price": PRICE, "Att 2 - Fat": np.char.add(SIZE.astype(str), "%")}
    result = fitted(fit, long(price=None, size=None, **columns))
    assert list(result.coefficients) == ["price", "att_2_fat", "none"]
    assert result.log_likelihood == pytest.approx(maximum(logit))
