import pytest

from atc_mdao.results.wording import headline, headline_share


@pytest.mark.parametrize(
    ("amount", "interval", "shown"),
    [
        (21_456_789, None, "$21.5 million"),
        (21_456_789, (19.6e6, 23.9e6), "$21 million"),
        (21_456_789, (21.0e6, 21.9e6), "$21.5 million"),
        (21_456_789, (21_456_788, 21_456_790), "$21.5 million"),
        (21_456_789, (-1e9, 1e9), "$20 million"),
        (-7985.97, None, "-$7,990"),
        (999_700, None, "$1.00 million"),
        (4.4, None, "$4"),
        (0, (0, 0), "$0"),
    ],
)
def test_a_headline_has_the_digits_that_are_known(amount, interval, shown):
    assert headline(amount, "$", interval) == shown


def test_a_share_has_a_decimal_only_if_it_is_known():
    assert headline_share(0.1314, (0.10, 0.16)) == "13%"
    assert headline_share(0.1314, (0.125, 0.138)) == "13.1%"
