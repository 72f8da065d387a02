"""Measures the CPU time that the board's questions and the workbook add to a solve."""

import argparse
import tempfile
import time
from collections.abc import Callable
from unittest.mock import patch

from atc_mdao import solving
from atc_mdao.results import report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", help="default: the built-in scale line")
    parser.add_argument("--products", type=int)
    arguments = parser.parse_args()
    spent: list[float] = []

    def timed(function: Callable[..., object]) -> Callable[..., object]:
        def call(*given: object) -> object:
            start = time.process_time()
            returned = function(*given)
            spent.append(time.process_time() - start)
            return returned

        return call

    with (
        patch.object(solving, "analyse_plan", timed(solving.analyse_plan)),
        patch.object(report, "_write_workbook", timed(report._write_workbook)),
        tempfile.TemporaryDirectory() as folder,
    ):
        solving.solve(arguments.case, folder, products=arguments.products)
    added = sum(spent)
    rest = time.process_time() - added
    print(f"{added:.2f} s added to {rest:.2f} s, imports included: {added / rest:.0%}")


if __name__ == "__main__":
    main()
