"""What the search and the coordination each add to a plan: the profit with one of them left out."""

import argparse
from tempfile import TemporaryDirectory

from atc_mdao import load_case, solve
from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Candidates, Stage, plan_production
from atc_mdao.planning.stages.exact_plan import exact_plan
from atc_mdao.planning.study import DEFAULT_STARTS, searching


def without_coordination(case: Case) -> float:
    """Return the audited profit of the search's best line, with the fleet programme's prices."""
    with searching(case, 0, DEFAULT_STARTS, 1, None) as search:
        products = max(case.line_sizes)
        blank = search.ascent.blank(len(case.market.current) + products, products)
        line = search.starting_lines(blank)[0].line
    factory, market = search.ascent.factory, search.market
    candidates = Candidates.repriced(market, line, search.ascent.costs(line))
    priced = plan_production(factory, candidates, Stage.WHOLE)
    assert priced is not None
    audit = exact_plan(factory, market, priced.line, Stage.WHOLE).audit
    assert audit.ok, audit.violations
    return audit.profit


def solved(case: Case, starts: int = DEFAULT_STARTS, strategy: str = "milp") -> str:
    with TemporaryDirectory() as out:
        study = solve(case, out, starts=starts, strategy=strategy)
    return f"${study.profit:,.0f} ({sum(stage.iterations for stage in study.stages)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="besides the built-in case")
    print("| Case | Default | No coordination | `--starts 0` | and `--strategy penalty` |")
    print("|---" * 5 + "|")
    for path in [None, *parser.parse_args().cases]:
        case = load_case(path)
        alone = f"${without_coordination(case):,.0f}"
        cells = case.path.parent.name, solved(case), alone, solved(case, 0)
        print(f"| {' | '.join(cells)} | {solved(case, 0, 'penalty')} |", flush=True)


if __name__ == "__main__":
    main()
