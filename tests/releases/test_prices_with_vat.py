"""Release 0.1.0 read prices that include VAT as they stand. That was right only for a tariff with no VAT."""

import json
from contextlib import closing
from dataclasses import replace

import pytest

from edge.config import read_config
from tests.rig import Rig, at, hourly
from tests.workshop import Workshop


@pytest.fixture
def shop(tmp_path, monkeypatch):
    return Workshop(tmp_path, monkeypatch)


def describe(shop, vat, said="inkl. moms", more=""):
    rows = "".join(f"2026-01-15 {hour:02}:00;125\n" for hour in range(24))
    (shop.folder / "prices.csv").write_text(f"Tid;Pris {said} (öre/kWh)\n{rows}", encoding="utf-8")
    shop.wire(prices=f'{{ source = "file", path = "prices.csv"{more} }}')
    shop.config.write_text(shop.config.read_text().replace("tariff = {}", f"tariff.vat = {vat}"))


def upgraded(shop):
    rig = Rig(shop.folder, prices=hourly(hours=0))
    rig.parts = replace(rig.parts, feeds=read_config(shop.config).feeds(rig.clock))
    rig.restart()
    return closing(rig)


def test_where_vat_would_be_paid_twice_the_service_says_what_to_write_and_still_washes(shop):
    describe(shop, 0.25)
    with upgraded(shop) as rig:
        [detail] = [notice.detail for notice in rig.snapshot.notices if notice.code == "feed"]
        assert "incl. 25% VAT" in detail and "unit under [prices]" in detail
        job = rig.wish("12:00")
        rig.run_until("12:00", step_s=1800)
        assert rig.job(job).state == "finished"


@pytest.mark.parametrize(
    ("vat", "said", "more", "price"),
    [
        (0.25, "inkl. moms", ', unit = "öre/kWh incl. 25% VAT"', 1),
        (0, "inkl. moms", "", 1.25),
        (0, "inkl. 25 % moms", "", 1.25),
    ],
)
def test_the_service_counts_vat_once(shop, vat, said, more, price):
    describe(shop, vat, said, more)
    with upgraded(shop) as rig:
        assert "feed" not in rig.notices
        assert rig.snapshot.situation.prices.between(at("2026-01-15"), rig.now).values[0] == price


def test_an_import_keeps_vat_that_the_tariff_does_not_add(shop):
    describe(shop, 0.25)
    assert shop.run("prices", "import", "prices.csv").exit_code == 2
    describe(shop, 0)
    assert shop.run("prices", "import", "prices.csv").exit_code == 0
    shown = shop.run("prices", "show", "--from", "2026-01-15", "--json").stdout
    assert json.loads(shown)[0]["price"] == 1.25
