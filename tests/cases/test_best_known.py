import json

from atc_mdao.cases.benchmarks.best_known import main

from ..planning.pans import margin, write_case


def test_the_benchmark_prints_a_row_for_each_seed_and_for_the_penalties(capsys):
    record = json.dumps({"profit": 2 * (margin() - 500)})
    main([str(write_case(files={"best-known.json": record})), "--seeds", "1"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [(row[1], row[4]) for row in rows] == [("milp", "-50.0000%"), ("penalty", "-50.0000%")]
