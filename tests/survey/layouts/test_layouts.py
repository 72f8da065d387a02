"""One synthetic survey in the layouts of several tools, against a likelihood written out here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from atc_mdao import InputError, fit_survey
from atc_mdao.cli import main

PEOPLE, TASKS, VERSIONS = 60, 6, 5
BRANDS = np.array(["Alder", "Birch", "Cedar", "None"])
RANDOM = np.random.default_rng(3)
VERSION = np.arange(PEOPLE) % VERSIONS
PRICE = RANDOM.choice([10, 20, 30], (VERSIONS, TASKS, 4))[VERSION] * [1, 1, 1, 0]
SIZE = RANDOM.choice([1, 2, 5], (VERSIONS, TASKS, 4))[VERSION] * [1, 1, 1, 0]
WHO, TASK, ALT = np.indices(PRICE.shape) + 1
UTILITY = -0.1 * PRICE + 0.3 * SIZE - 0.5 * (ALT == 4) + RANDOM.gumbel(size=ALT.shape)
OFFERED = (RANDOM.random(ALT.shape) < 0.7) | (ALT % 3 == 1)


def best(offered=True):
    return np.where(offered, UTILITY, -np.inf).argmax(axis=2, keepdims=True) + 1 + 0 * ALT


def maximum(log_likelihood, *more):
    """Return the highest log-likelihood of utilities made of price, size, none and ``more``."""
    columns = np.stack([PRICE / 10, SIZE, ALT == 4, *more], axis=-1)
    start = np.zeros(columns.shape[-1])
    return -minimize(lambda taste: -log_likelihood(columns @ taste), start).fun


def logit(utility, offered=True):
    return (utility - logsumexp(utility, 2, offered, True))[best(offered) == ALT].sum()


def dual(utility):
    """A product is chosen first, and then bought with the probability that any product is."""
    products, everything = logsumexp(utility[..., :3], 2), logsumexp(utility, 2)
    forced = utility[best(ALT < 4) == ALT].sum() - products.sum()
    return forced + (np.where(best()[..., 0] < 4, products, utility[..., 3]) - everything).sum()


def long(**columns):
    usual = {"id": WHO, "task": TASK, "alt": ALT, "price": PRICE, "size": SIZE}
    columns = usual | {"choice": 1 * (best() == ALT)} | columns
    return pd.DataFrame({name: x.ravel() for name, x in columns.items() if x is not None})


def products(**columns):
    return long(**columns)[ALT.ravel() < 4]


def wide(header="{}_{}", names="123", answers=None, **columns):
    columns = {"price": PRICE, "size": SIZE} | columns
    frame = long(choice=best() if answers is None else answers)[::4][["id", "task", "choice"]]
    for index, name in enumerate(names):
        for attribute, values in columns.items():
            frame[header.format(attribute, name)] = values[..., index].ravel()
    return frame


def fitted(fit, frame, **options):
    return fit(frame, **{"linear": "all", "holdout": 0} | options)


ROW = np.arange(ALT.size).reshape(ALT.shape) + 1
PROFILE = np.unique(10 * PRICE + SIZE, return_inverse=True)[1].reshape(ALT.shape) + 1
CHID = TASKS * WHO + TASK
SAME_CHOICES = {
    "long": long,
    "Sawtooth's single file": lambda: long(Version=VERSION[WHO - 1] + 1),
    "dfidx": lambda: long(
        id=None, task=None, alt=None, **{"idx.chid": CHID, "idx.id": WHO, "idx.alt": ALT}
    ),
    "mlogit's row names": lambda: pd.concat(
        [
            pd.Series([f"{c}.{a}" for c, a in zip(CHID.flat, ALT.flat, strict=True)], name=""),
            long(),
        ],
        axis=1,
    ),
    "cbcTools": lambda: long(profileID=PROFILE, blockID=WHO % 2, obsID=CHID),
    "profiles under any name": lambda: long(Karte=PROFILE),
    "rows under any name": lambda: long(X=ROW),
    "positions": lambda: long(alt=None, position=ALT),
    "numbered labels": lambda: long(alt=np.char.add("Option ", np.array([*"ABCD"])[ALT - 1])),
    "an opt-out's constant": lambda: long(asc=1 * (ALT == 4)),
    "the products' constant": lambda: long(asc=1 * (ALT < 4)),
    "answer on the first row": lambda: products(choice=None, y=best() * (ALT == 1)),
    "answer on every row": lambda: products(choice=best()),
    "none as 0": lambda: products(choice=best() % 4),
    "none as a word": lambda: products(choice=np.where(best() == 4, "None", best())),
    "none as no chosen row": products,
    "a none row only when chosen": lambda: long(alt=np.where(ALT == 4, "None", ALT)).query(
        "alt != 'None' or choice == 1"
    ),
    "a row a task": wide,
    "no task column": lambda: wide().drop(columns="task").assign(age=30),
    "a blank alternative for none": lambda: wide(names="1234"),
    "alt1.price": lambda: wide("alt{1}.{0}"),
    "price1": lambda: wide("{}{}"),
    "letters": lambda: wide("{}_{}", "ABC"),
    "priceA": lambda: wide("{}{}", "ABC", np.array([*"ABC", "Neither"])[best() - 1]),
}


@pytest.mark.parametrize("layout", SAME_CHOICES)
def test_every_layout_gives_the_same_fit(fit, layout):
    result = fitted(fit, SAME_CHOICES[layout]())
    assert list(result.coefficients) == ["price", "size", "none"]
    assert result.log_likelihood == pytest.approx(maximum(logit))


def test_what_was_assumed_is_said(fit):
    assert fitted(fit, long(asc=1 * (ALT == 4))).warnings == ()
    assert "as identifiers" in fitted(fit, long(profile_id=PROFILE)).warnings[0]
    count = (best()[..., 0] == 4).sum()
    assert f"which is in {count} of 360 tasks" in fitted(fit, products()).warnings[0]
    unanswered = fitted(fit, wide(answers=np.where(WHO == 2, "", best())))
    assert (unanswered.respondents, unanswered.tasks) == (59, 354)
    assert "row 8: tasks with no answer were left out, 6 in all" in unanswered.warnings[0]


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (lambda: long(alt=BRANDS[ALT - 1]), {}),
        (lambda: long(alt=BRANDS[ALT - 1], brand=BRANDS[ALT - 1]), {}),
        (lambda: long(alt=BRANDS[ALT - 1], birch=1 * (ALT == 2), cedar=1 * (ALT == 3)), {}),
        (long, {"labels": BRANDS.tolist()}),
        (lambda: wide("{}.{}", BRANDS[:3], BRANDS[best() - 1]), {}),
        (lambda: wide("{1}_{0}", BRANDS[:3]), {"labels": BRANDS[:3].tolist()}),
    ],
)
def test_named_alternatives_get_constants(fit, frame, options):
    expected = maximum(logit, ALT == 2, ALT == 3)
    assert fitted(fit, frame(), **options).log_likelihood == pytest.approx(expected)


def test_constants_can_be_left_out_and_too_few_are_warned_of(fit):
    frame = long(alt=BRANDS[ALT - 1])
    assert fitted(fit, frame, ignore="alt").log_likelihood == pytest.approx(maximum(logit))
    assert "get no constants" in fitted(fit, frame.assign(asc=frame.alt == "Birch")).warnings[0]


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (lambda chosen: long(choice=chosen, av=1 * OFFERED, price=PRICE * OFFERED), {}),
        (lambda chosen: long(choice=chosen, Available=OFFERED), {"ignore": "available"}),
        (lambda chosen: long(choice=chosen, z=1 * OFFERED), {"columns": {"available": "z"}}),
        (lambda _: wide(answers=best(OFFERED), av=1 * OFFERED), {}),
        (
            lambda _: wide(
                answers=best(OFFERED),
                price=np.where(OFFERED, PRICE, np.nan),
                size=np.where(OFFERED, SIZE, np.nan),
            ),
            {},
        ),
    ],
)
def test_what_was_not_available_is_left_out(fit, frame, options):
    result = fitted(fit, frame(1 * (best(OFFERED) == ALT)), **options)
    assert result.log_likelihood == pytest.approx(maximum(lambda u: logit(u, OFFERED)))


def test_availability_that_is_chosen_anyway_is_an_attribute(fit):
    assert "availability" in fitted(fit, long(availability=1 * OFFERED * (ALT < 4))).coefficients


FORCED, BUYS = 1 * (best(ALT < 4) == ALT), 1 * (best() < 4)


@pytest.mark.parametrize(
    "frame",
    [
        lambda: products(choice=FORCED, would_buy=BUYS),
        lambda: products(choice=FORCED, would_buy=2 - BUYS),
        lambda: products(choice=FORCED, buy=np.where(FORCED, np.where(BUYS, "Yes", "No"), "")),
        lambda: products(choice=FORCED, none=FORCED * (1 - BUYS)),
        lambda: products(choice=FORCED, none=1 - BUYS),
        lambda: long(choice=FORCED | (best() == ALT)),
        lambda: wide(answers=best(ALT < 4)).assign(would_buy=BUYS[..., 0].ravel()),
    ],
)
def test_dual_response(fit, frame):
    result = fitted(fit, frame())
    assert result.log_likelihood == pytest.approx(maximum(dual))
    assert "dual response" in result.warnings[0]


def save_design_and_answers(answers, **more):
    design = products(Version=VERSION[WHO - 1] + 1, id=None, choice=None).drop_duplicates()
    design.rename(columns={"price": "Att 1 - Price"}).to_csv("design.csv", index=False)
    columns = {"sys_RespNum": WHO[:, 0, 0], "sys_CBCVersion_CBC": VERSION + 1}
    for ending, values in {"": answers, **more}.items():
        columns |= {f"CBC_Random{t + 1}{ending}": values[:, t, 0] for t in range(TASKS)}
    pd.DataFrame(columns).to_csv("answers.csv", index=False)


def test_a_design_with_its_answers(capsys):
    command = ["fit", "answers.csv", "--design", "design.csv", "--model=logit", "--linear=all"]
    save_design_and_answers(best())
    assert main(command) == 0
    assert f"{maximum(logit):.4f}" in capsys.readouterr().out
    by_task = long(version=VERSION[WHO - 1] + 1, choice=best())[::4]
    by_task[["id", "version", "task", "choice"]].to_csv("answers.csv", index=False)
    assert main(command) == 0
    assert f"{maximum(logit):.4f}" in capsys.readouterr().out
    save_design_and_answers(best(ALT < 4), _none=2 - BUYS)
    assert main(command) == 0
    assert f"{maximum(dual):.4f}" in capsys.readouterr().out


def test_a_fault_is_placed_in_the_design_or_in_the_answers():
    save_design_and_answers(np.where((WHO == 2) & (TASK == 3), 7, best()))
    design = Path("design.csv")
    design.write_text(design.read_text().replace(f",{PRICE.flat[0]},", ",ten,", 1))
    with pytest.raises(InputError) as caught:
        fit_survey("answers.csv", design=design)
    assert [fault.partition(":")[0] for fault in caught.value.faults] == [
        "answers.csv, row 3, column cbc_random3",
        "design.csv, row 2, column att_1_price",
    ]
    with pytest.raises(InputError, match=r"looks like answers, not utilities.*--design"):
        fit_survey("answers.csv", ignore="sys_CBCVersion_CBC")
    with pytest.raises(InputError, match="looks like a design"):
        fit_survey(design)


def with_slip(values, slip):
    return np.where(ROW == 6, slip, values)


def one_hot():
    return wide(names="1234", choice=1 * (best() == ALT)).drop(columns=["choice", "task"])


def by_respondent():
    frame = long().pivot(index="id", columns=["task", "alt"], values=["price", "size"])
    return frame.set_axis([f"{a}.{t}.{n}_CBCONJOINT" for a, t, n in frame.columns], axis=1)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (one_hot, "looks like answers, not utilities.* row for each alternative.* --choice choice"),
        (by_respondent, "as Qualtrics exports them. Reshape it"),
        (lambda: long(choice=UTILITY.argsort().argsort() + 1), "ranks, ratings or shares"),
        (
            lambda: wide("{}_{}", BRANDS[:3]),
            "are alder, birch, cedar. .* codebook.* --labels FIRST,",
        ),
        (lambda: wide(answers=best(ALT < 4) - 1), "may count from 0"),
        (lambda: products(choice=FORCED, q7=BUYS), "dual response.* --buy q7"),
        (lambda: products(choice=FORCED, q7=BUYS * FORCED), "--buy q7; .* --none q7"),
        (
            lambda: long(choice=1 * (best(OFFERED) == ALT), z=1 * OFFERED * (ALT < 4)),
            "--available z",
        ),
        (lambda: long(av=with_slip(1, 0), choice=1 * (ALT == 2)), "row 7, column av: the chosen"),
        (lambda: long(task=with_slip(TASK, "2o")), "row 7, column task: '2o' is not a number"),
        (lambda: wide().assign(choice=""), "row 2, column choice: this cell and all those under"),
        (lambda: long(price=with_slip(PRICE, 200)), "row 7, column price: '200' .* mean '20'"),
        (lambda: long(alt=with_slip(BRANDS[ALT - 1], "Brich")), "row 7, column alt: .* 'Birch'"),
        (lambda: long(size=with_slip(SIZE, "#N/A")), "row 7, column size: #N/A is a spreadsheet"),
        (lambda: products(choice=with_slip(best(), 9)), "row 6, column choice: the task's first"),
        (lambda: wide(size=with_slip(SIZE, "2x")), "row 3, column size_2: '2x' is not a number"),
        (lambda: long(price=np.char.add(with_slip("€", "£"), PRICE.astype(str))), "in £, but"),
    ],
)
def test_a_refusal_names_the_true_cause(fit, frame, message):
    with pytest.raises(InputError, match=message):
        fit(frame())


def test_flags_for_each_alternative_are_read_on_request(fit):
    result = fitted(fit, one_hot(), columns={"choice": "choice"})
    assert result.log_likelihood == pytest.approx(maximum(logit))


@pytest.mark.parametrize(
    "spelling",
    ["1 year|2 years|5 Years", "1 m|2 m|5 m", "1%|2%|5%", "1 m2|2 m2|5 m²", "1-inch|2 inches|5 in"],
)
def test_levels_with_one_unit_are_numbers(fit, spelling):
    sizes = np.array(["", *spelling.split("|")])[np.minimum(SIZE, 3)]
    assert fit(long(size=sizes)).coefficients == pytest.approx(fit(long()).coefficients)


@pytest.mark.parametrize(
    "spelling", ["1000 g|2 kg|5 kg", "1 m|2 ms|5 m", "1k|2k|5k", "2x4|4x4|6x4"]
)
def test_other_levels_stay_categories(fit, spelling):
    result = fit(long(size=np.array(["", *spelling.split("|")])[np.minimum(SIZE, 3)]))
    assert list(result.partworths.categories) == ["size"]
    assert "x" in spelling or "not plain numbers in one unit" in result.warnings[0]
