import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from atc_mdao import solve

from ..pans import write_case

TASTES = "none,area=10,area=14,area=18,price=10,price=40\n0,4,5,2,-2,-8\n1,2,4,6,-2,-6\n"


def test_a_seed_gives_the_same_result_again_and_under_any_executor():
    case = write_case(
        products=2,
        machines=[{"machine": "Slim", "bed_width": 7, "investment": 200}, {}],
        files={"partworths.csv": TASTES},
    )
    records = []
    with ThreadPoolExecutor(3) as threads:
        for out, workers in ("first", 1), ("second", 1), ("shared", 2), ("threads", threads):
            solve(case, out, seed=3, starts=2, workers=workers)
            records.append(json.loads(Path(out, "result.json").read_text()))
    assert len(records[0]["products"]) == 2
    assert records[0] == records[1] == records[2] == records[3]
