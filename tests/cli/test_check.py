import subprocess
import sys
import time
from contextlib import closing

import pytest

from edge.cli.commands import laundry
from edge.domain.job import Job, State
from edge.domain.passes import RECENT, Pass
from edge.domain.program import Program
from edge.domain.time import DAY
from edge.store.store import DATABASE, Changes, Store


def test_it_says_what_it_understood_as_text_and_keeps_secrets(shop):
    shop.wire(
        'mqtt = { host = "127.0.0.1", username = "u", password = "hush" }',
        w='driver = "pulse", relay_pin = 17',
    )
    shop.config.write_text(
        shop.config.read_text().replace('id = "test"', 'id = "test", name = "[red]\\u001b[2J"')
    )
    result = shop.run("check")
    assert result.exit_code == 0
    assert "[red]?[2J (test)" in result.output and "w washer pulse nothing quick" in " ".join(
        result.output.split()
    )
    assert "hush" not in result.output and "Warning" not in result.output


def test_a_wrong_file_is_refused_by_key(shop):
    shop.wire(w='driver = "pulse", relay_pn = 17')
    result = shop.run("check", "--config", shop.config)
    assert result.exit_code == 2 and "did you mean relay_pin" in result.stderr


@pytest.mark.parametrize(
    ("wiring", "warning"),
    [
        ('driver = "pulse", relay_pin = 8', "relay_pin: GPIO 8 is pulled up"),
        ('driver = "pulse", relay_pin = 9, relay_active_high = false', "GPIO 9 is pulled down"),
        ('driver = "pulse", relay_pin = 17, pause_pin = 4', "pause_pin: GPIO 4 is pulled up"),
        ('driver = "advise", led_pin = 14', "serial console"),
        ('driver = "advise", running_pin = 2, running_active_high = true', "fixed pull-up"),
        ('driver = "hold-to-end", relay_pin = 17', "comes back on"),
    ],
)
def test_risky_wiring_is_valid_with_one_warning(shop, wiring, warning):
    shop.wire(w=wiring)
    result = shop.run("check")
    assert (result.exit_code, result.output.count("Warning"), warning in result.output) == (0, 1, True)


def test_a_dryer_with_a_relay_gets_a_warning(shop):
    shop.wire(dryer='driver = "pulse", relay_pin = 17')
    assert "fire risk" in shop.run("check").output


@pytest.mark.parametrize(
    "command", ["check", "safe", "doctor", "wiring", "backup", "prices show", "meter show"]
)
def test_a_missing_installed_file_is_named(shop, command):
    result = shop.run(*command.split())
    assert (
        result.exit_code == 2
        and f"{shop.config} does not exist; write it with `laundry init`" in result.stderr
    )


@pytest.mark.parametrize("command", ["check", "status"])
def test_an_unreadable_installed_file_is_named(shop, command):
    shop.config.mkdir()
    assert f"{shop.config}: cannot be read" in shop.run(command).stderr


def test_the_file_may_be_given_without_its_flag(shop):
    shop.wire()
    shop.config.rename("other.toml")
    assert "other.toml is valid" in shop.run("check", "other.toml").stdout
    assert "not both" in shop.run("check", "other.toml", "--config", "other.toml").stderr


@pytest.mark.parametrize("command", ["init", "doctor", "wiring", "run", "status", "passwd", "meter show"])
def test_other_commands_name_the_flag(shop, command):
    assert "needs its flag: --config other.toml" in shop.run(*command.split(), "other.toml").stderr


@pytest.mark.parametrize("command", ["backup", "report --month 2026-01", "passwd"])
def test_before_the_first_run_a_command_says_what_to_do(shop, command):
    shop.wire()
    result = shop.run(*command.split())
    assert (result.exit_code, result.stdout) == (2, "") and "systemctl start laundry" in result.stderr


def test_the_help_lists_each_command_once(shop):
    listed = shop.run("--help").output.partition("To try it:")[2]
    assert all(listed.count(f"\n  {name} ") == 1 for name in laundry.list_commands(None))


def test_the_commands_load_nothing_heavy():
    code = "import sys, edge.cli.commands; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "rich", "httpx", "gpiozero", "flask"} & set(loaded)


def checked(shop, tariff="", more="", **keys):
    shop.wire(more, **keys)
    shop.config.write_text(shop.config.read_text().replace("tariff = {}", f"tariff = {{ {tariff} }}"))
    result = shop.run("check")
    assert result.exit_code == 0, result.output
    return " ".join(result.stdout.split())


def test_it_shows_the_hours_the_tariff_and_what_a_wash_costs_within_those_hours(shop):
    bands = "[{ fee = 0.6, hours = [17, 21] }, { fee = 0, hours = [0, 6] }]"
    peaks = '[{ period = "month", top = 3, fee_per_kw = 40 }]'
    changes = "[{ from = 2199-01-01, energy_tax = 0.5, peaks = [] }]"
    said = checked(
        shop,
        f"energy_fee = 0.2, energy_bands = {bands}, energy_tax = 0.4, vat = 0.25, peaks = {peaks}, "
        f"changes = {changes}",
        'rules.opening_hours = [{ hours = ["07:30", 22], weekdays = [1, 2, 3, 5] }]',
    )
    assert "Open 07:30-22:00 on Mon-Wed, Fri Quiet 23:00-07:00" in said and "Warning" not in said
    assert "grid fee, 17:00-21:00: 0.6 SEK per kWh" in said
    assert "40 SEK per kW of the mean of the month's 3 highest days" in said
    assert "from 2199-01-01, energy tax: 0.5 SEK per kWh from 2199-01-01, no longer peak" in said
    assert "quick, 0.5 kWh, costs 1.00 to 1.25 SEK with VAT, plus any rise in the peak" in said


def test_a_market_wash_is_priced_at_an_example_spot_price(shop):
    prices = '{ source = "elprisetjustnu", area = "SE3", url = "http://127.0.0.1:1" }'
    said = checked(shop, "subsidy = { above = 0.6, share = 0.5 }, markup = 0.1", prices=prices)
    assert "costs 0.45 SEK with VAT, if the spot price is 1.00" in said


@pytest.mark.parametrize(
    ("keys", "question"),
    [
        ({"prices": '{ source = "fixed", price = 85 }'}, "prices.price: 85 SEK per kWh is unlikely. Did you"),
        ({"tariff": "energy_tax = 36"}, "Did you mean öre? Then write 0.36."),
        ({"more": "rules.opening_hours = [{ hours = [7.30, 22] }]"}, 'is 07:18. Did you mean "07:30"?'),
        ({"more": 'rules.opening_hours = [{ hours = [7, "07:10"] }]'}, "longer than the room is ever open"),
        ({"tariff": "vat = 0.19"}, "Homes in Sweden pay 25 %"),
        ({"tariff": "changes = [{ from = 2199-01-01, vat = 0.025 }]"}, "really 2.5 % from 2199-01-01?"),
        ({"tariff": "vat = 0.19, changes = [{ from = 2199-01-01, markup = 0.1 }]"}, "is it really 19 %?"),
        ({"tariff": "valid_until = 2020-12-31"}, "held until 2020-12-31"),
        ({"prices": '{ source = "energy-charts", area = "SE3", eur_rate = 11 }'}, "only private use of SE3"),
        ({"prices": '{ source = "energy-charts", area = "NO2", eur_rate = 11 }'}, "NO2 is in Norway"),
    ],
)
def test_an_unlikely_setting_is_valid_with_one_question(shop, keys, question):
    said = checked(shop, **keys)
    assert question in said and said.count("Warning") == 1


@pytest.mark.parametrize(("days_ago", "warnings"), [(3, 1), (40, 0)])
def test_a_machine_that_was_in_use_lately_is_missed(shop, days_ago, warnings):
    then = int(time.time()) - days_ago * DAY
    run = Job(
        "1",
        "old",
        "quick",
        Program(minutes=15, kwh=0.5),
        State.CANCELLED,
        "api",
        then,
        then,
        then,
        finished_at=then,
    )
    booked = Pass("p", "1A", "All", ("older",), then + 10 * DAY, then + 11 * DAY, then)
    (shop.folder / "state").mkdir()
    with closing(Store(shop.folder / "state" / DATABASE)) as store:
        store.commit(Changes(jobs={"1": run}, memory={RECENT: [vars(booked)]}))
    said = checked(shop)
    assert said.count("old was in use within 31 days") == warnings
    assert said.count("older is not in this file, but is part of passes") == warnings
