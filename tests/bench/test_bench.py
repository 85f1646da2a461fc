"""The benchmarks run, on small lattices. Nothing here is timed."""

import json

import pytest

from clmpi.cli.main import main


@pytest.mark.slow
def test_bench_reports_every_section(capsys):
    assert main(["bench", "all", "--quick", "--json", "--backend", "cpu"]) == 0
    report = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert set(report["sections"]) == {
        "steps",
        "scaling",
        "sizes",
        "replicas",
        "terms",
        "footprint",
        "accuracy",
        "gains",
        "clouds",
        "projection",
    }
    assert all(row["value"] > 0 for rows in report["sections"].values() for row in rows)
    assert main(["bench", "nonsense"]) == 2
