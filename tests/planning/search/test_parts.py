"""Each part of the search alone, against closed forms and brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from atc_mdao import load_case
from atc_mdao.planning.model import Line
from atc_mdao.planning.search import moves
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.enumeration import enumerate_lines
from atc_mdao.planning.search.pool import DesignPool
from atc_mdao.planning.search.settings import SEARCH
from atc_mdao.planning.search.sharings import SharingSearch, regrouped
from atc_mdao.planning.study import searching

from .. import pans
from ..crates import Crates
from ..lamps import Lamps

# What a pan costs on presses that are never idle: 5 s of an hour that costs $500 to have.
MARGINAL_COST = pans.COST + 500 / pans.CAPACITY


def lamps():
    """Two new lamps with no factory, beside one that loses money and may be dropped."""
    case = Lamps(0)
    case.products, case.current, case.elsewhere = 2, [((2, 1), 12.0, False, True)], []
    case.points, case.similarity, case.shares, case.constants = False, 0.5, None, np.zeros(3)
    return case


def pan_ascent(**settings):
    return BlockAscent(load_case(pans.write_case(**settings)))


def pan_line(ascent, widths, price=20.0):
    designs = tuple(ascent.designer.evaluate(np.array([x], float)) for x in widths)
    return Line(designs, np.full(len(widths), price))


def test_an_ascent_reaches_the_best_design_and_price():
    ascent = pan_ascent()
    line = ascent.ascend(pan_line(ascent, [6]), SEARCH.fine)
    assert line.designs[0].x == pytest.approx([9])
    assert ascent.margin(line) == pytest.approx(pans.margin(cost=MARGINAL_COST), rel=1e-7)
    dearer = ascent.surcharged(2.0)
    assert dearer.margin(dearer.repriced(line)) == pytest.approx(
        pans.margin(cost=MARGINAL_COST + 2)
    )
    assert ascent.surcharge == 0


def test_the_designer_keeps_a_limit_on_a_need_and_refuses_an_impossible_one():
    ascent = pan_ascent()
    start = pan_line(ascent, [6])
    line, gain = ascent.best_response(start, [0], SEARCH.fine, [np.array([np.inf, 7.5])])
    assert line.designs[0].x == pytest.approx([7.5])
    assert gain == pytest.approx(ascent.margin(line) - ascent.margin(start))
    assert ascent.best_response(start, [0], SEARCH.fine, [np.array([np.inf, 3.0])]) == (
        start,
        -np.inf,
    )


def test_a_variant_is_shrunk_to_fit_a_narrow_machine():
    ascent = pan_ascent(machines=[{}, {"machine": "Slim", "bed_width": 7, "investment": 50}])
    line = ascent.ascend(pan_line(ascent, [8]), SEARCH.fine)
    widths = [variant.design.x.item() for variant in moves.variants(ascent, line, 0)]
    assert widths == pytest.approx([9, 7])


def test_a_design_that_gives_sizes_needs_no_machines():
    folder = pans.write_case()
    settings = (folder / "case.toml").read_text()
    (folder / "case.toml").write_text(settings.partition("machines =")[0] + "parts = 'parts.csv'")
    assert pans.plan(folder, starts=1).profit == pytest.approx(pans.margin(cost=3))


def test_the_pool_assembles_a_line_from_its_best_designs_and_keeps_only_unlike_ones():
    ascent = pan_ascent()
    pool = DesignPool(ascent.market)
    pool.add(pan_line(ascent, [5, 8.5, 7]).designs)
    line = pool.assembled(ascent, np.random.default_rng(0), ascent.blank(1, 1), passes=1)
    assert line.designs[0].x.item() == 8.5
    pool.add_unlike(pan_line(ascent, [7.001, 6]))
    assert [design.x.item() for design in pool.designs] == [5, 8.5, 7, 6]


def test_lines_are_one_whatever_their_order_and_differ_by_what_is_withdrawn():
    ascent = pan_ascent()
    line, swapped, other = (pan_line(ascent, widths) for widths in ([6, 9], [9, 6], [6, 8]))
    assert ascent.distance(line, swapped) == 0
    assert ascent.distance(line, other) == pytest.approx(2 / 10)
    assert ascent.distance(line, replace(line, withdrawn=(1,))) == np.inf
    assert [optimum.line for optimum in ascent.distinct([other, line, swapped])] == [line, other]
    assert [design.x.item() for design in ascent.in_order(line).designs] == [9, 6]


def test_enumeration_counts_every_line_and_annealing_finds_its_best():
    ascent = BlockAscent(load_case(lamps().write()))
    blank = ascent.blank(3, 2)
    searches = [ascent.levels(blank), ascent.levels(replace(blank, withdrawn=(0,)))]
    lines, margins = enumerate_lines(searches, keep=4)
    assert margins.size == 2 * len(list(combinations(range(5), 2)))
    assert [ascent.margin(line) for line in lines] == pytest.approx(margins[:4], rel=1e-9)
    assert margins[0] == pytest.approx(lamps().best_profit(2), rel=1e-3)

    random, search = np.random.default_rng(0), searches[bool(lines[0].withdrawn)]
    start = ascent.levels(search.favourites(random))
    annealed = ascent.repriced(start.annealed(np.geomspace(0.1, 0.003, 60), random))
    assert ascent.margin(annealed) == pytest.approx(margins[0], rel=1e-3)


def test_drops_are_found_without_enumeration_and_a_search_leaves_no_shortlist_behind(monkeypatch):
    with searching(load_case(lamps().write()), 0, 2, 1, None) as search:
        blank = search.ascent.blank(3, 2)
        enumerated = search.optima(blank)
        monkeypatch.setattr("atc_mdao.planning.search.multistart.enumerate_lines", lambda *_: None)
        annealed = search.optima(blank)
    assert (enumerated.shortlist.lines, annealed.shortlist) == (20, None)
    assert annealed.margin == pytest.approx(enumerated.margin, rel=1e-5)
    assert annealed.line.withdrawn == enumerated.line.withdrawn == (0,)


def test_regrouping_numbers_each_group_by_its_first_member():
    assert regrouped(np.array([[0, 0, 0, 3]]), 0, [0]).tolist() == [[0, 1, 1, 3]]
    assert regrouped(np.array([[0, 1, 1, 3]]), 0, [0, 3]).tolist() == [[0, 1, 1, 0]]


def test_the_search_among_sharings_finds_the_best_of_all_four():
    ascent = BlockAscent(load_case(Crates(9, "choose").write()))
    designs = tuple(ascent.designer.evaluate(np.array(x)) for x in ([3.0, 1.5], [5.0, 3.5]))
    sharings = [np.array([[0, base], [0, side]]) for base in (1, 0) for side in (1, 0)]

    def ascend(lines):
        return [ascent.ascend(line, SEARCH.medium) for line in lines]

    (apart,) = ascend([Line(designs, np.full(2, 30.0), sharings[0])])
    lines = ascend([replace(apart, sharing=sharing) for sharing in sharings])
    best = SharingSearch(ascent, [apart, lines[-1]], ascend).best(tries=8)
    assert ascent.margin(best) == pytest.approx(max(map(ascent.margin, lines)), rel=1e-4)
    assert best.sharing.tolist() in ([[0, 1], [0, 0]], [[0, 0], [0, 1]])
