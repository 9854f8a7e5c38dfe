import json

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from tests.service import demo


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    """A demo whose clock all but stands at 17:30."""
    prices = tmp_path_factory.mktemp("limit") / "prices.csv"
    prices.write_text("time,price_eur_per_mwh\n2026-01-15T16:30:00Z,50\n2026-01-15T16:45:00Z,60\n")
    with demo("--no-residents", "--speed", "0.01", "--prices", str(prices)) as service:
        yield service.url.rpartition(":")[2]


@pytest.fixture
def limit(port):
    def run(flags):
        return CliRunner().invoke(laundry, ["limit", "--port", port, *flags.split()])

    run("--clear")
    return run


@pytest.mark.parametrize(
    ("flags", "start", "end"),
    [
        ("--until 19:00", "15T17:30", "15T19:00"),
        ("--from 17:00 --until 19:00", "15T17:00", "15T19:00"),
        ("--from 22:00 --until 06:00", "15T22:00", "16T06:00"),
        ("--from 07:00 --until 09:00", "16T07:00", "16T09:00"),
        ("--from 2026-01-20T07:00 --until 19:00", "20T07:00", "20T19:00"),
    ],
)
def test_times_are_read_on_the_sites_clock(limit, flags, start, end):
    (got,) = json.loads(limit(f"--kw 3 {flags} --json").stdout)["limits"]
    times = {"start": f"2026-01-{start}:00+01:00", "end": f"2026-01-{end}:00+01:00"}
    assert got == times | {"kw": 3, "kind": "request", "origin": "cli", "id": got["id"]}


def test_one_order_is_removed_by_its_id(limit):
    (first,) = json.loads(limit("--kw 3 --until 19:00 --json").stdout)["limits"]
    assert first["id"] in limit("--kw 4 --until 19:00").stdout
    assert [one["kw"] for one in json.loads(limit(f"--remove {first['id']} --json").stdout)["limits"]] == [4]


def test_orders_are_listed_and_cleared(limit):
    limit("--kw 3 --fuse --until 19:00")
    limit("--incentive 0.5 --until 20:00")
    assert all(part in limit("").stdout for part in ["3 kW, fuse", "-0.5 per kWh"])
    assert "No limits" in limit("--clear").stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--kw 3", "--until"),
        ("--remove all", "not an id"),
        ("--remove 00000000", "Nothing with the id"),
        ("--kw 3 --until soon", "not a time"),
        ("--kw 1 --until 2020-01-01", "later than"),
    ],
)
def test_a_wrong_order_is_refused_with_the_cause(limit, flags, cause):
    result = limit(flags)
    assert result.exit_code == 2 and cause in result.stderr
