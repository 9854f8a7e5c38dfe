import re
import shlex
from datetime import date

import click
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edge.cli.init import init
from edge.config import read_config
from edge.doctor.devices import timers
from edge.doctor.risks import risks
from edge.domain.bill import PriceParts
from edge.domain.series import Series
from edge.domain.time import parse_instant

DEFAULTS = [""] * 40
UNTIL_MACHINES = [""] * 10
HOURS_TO_METER = [""] * 7


@pytest.fixture
def typed(monkeypatch):
    monkeypatch.setattr("edge.cli.draft.is_typed", lambda: True)


def written(shop, answers):
    shop.config.unlink(missing_ok=True)
    result = shop.run("init", answers=[*answers, *DEFAULTS])
    assert result.exit_code == 0, result.output
    return read_config(shop.config), result.output


def test_the_defaults_give_a_commented_file_that_others_cannot_read(shop):
    config, _ = written(shop, [])
    assert {name: wiring.driver for name, wiring in config.wirings.items()} == {
        "washer-1": "pulse",
        "dryer-1": "advise",
    }
    assert config.mqtt is None and "# Pins are BCM numbers" in shop.config.read_text()
    assert shop.config.stat().st_mode & 0o007 == 0


@pytest.mark.parametrize(("washers", "dryers"), [(1, 0), (3, 3), (5, 5), (17, 2)])
def test_a_room_of_any_size_gets_safe_pins(shop, washers, dryers):
    config, output = written(shop, [*UNTIL_MACHINES, washers, dryers])
    assert len(config.machines) == washers + dryers and not list(risks(config)) and "Try again" not in output
    assert config.wirings["washer-1"].relay_pin == 17


@pytest.mark.parametrize(
    ("answers", "summary"),
    [
        (["soon", "finish-in", "30", "0.25", "12"], "finish-in, steps of 30 min up to 720 min"),
        (["", "0", "3h", "180, 360 540"], "start-in 180, 360, 540 min"),
    ],
)
def test_a_timer_is_asked_for_and_then_described(shop, answers, summary):
    config, output = written(shop, [*UNTIL_MACHINES, 2, 1, "timer", "none", *answers])
    assert output.count("Try again") == 2
    assert config.wirings["washer-2"].timer.summary == summary and not config.wirings["washer-2"].pins
    assert config.wirings["dryer-1"].driver == "advise"
    assert summary in shop.run("check").output and summary.split()[0] in shop.run("wiring").output
    assert [summary in finding.detail for finding in timers(config.wirings)] == [True, True]


def test_each_bad_answer_is_asked_again(shop, typed):
    pairs = [
        ("x" * 61, "Tvättstugan Ö"),
        ("Mars/Base", "Europe/Oslo"),
        ("kr", "nok"),
        ("xx", "SV"),
        ("0.5", "11,5"),
        ("NO9", "no1"),
        ("goteborg-max-63a", "elvia"),
        ("7-25", "6.30-22"),
        ("0", "18"),
        ("many", "0"),
        ("pulse", "advise"),
        ("button led", "button"),
        ("yes", "none"),
        ("p2", "none"),
        ("8.13", "0,0813"),
        ("yes", "none"),
        ("nan", "0.04"),
        ("-1", "600"),
    ]
    config, output = written(shop, [answer for pair in pairs for answer in pair])
    assert output.count("Try again") == len(pairs)
    assert (config.site.id, config.site.fuse_kw, config.tariff.preset) == ("tvattstugan-o", 11.5, "elvia")
    assert (config.tariff.energy_tax, config.tariff.vat, config.tariff.markup) == (0.0813, 0.25, 0.04)
    assert config.rules.opening_hours[0].hours == (390, 1320) and "Did you mean øre?" in output


def test_plugs_and_a_meter_bring_a_broker(shop):
    plugs, meter = ["tasmota", "wash", "wash", "none"], ["shelly-3em", "em/#", "em", "69"]
    broker = ["127.0.0.1:1884", "room", ' pa"ss\\ ']
    config, output = written(shop, [*[""] * 14, *plugs, *meter, *broker])
    assert "already used" in output and output.count("Try again") == 2
    assert [wiring.plug and wiring.plug.topic for wiring in config.wirings.values()] == ["wash", None]
    assert (config.meter.topic, config.meter.max_kw, config.mqtt.port) == ("em", 69, 1884)
    assert config.mqtt.password.get_secret_value() == ' pa"ss\\ '


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("\"'\\[]#={}nuå🧺 ", min_size=1, max_size=60).filter(str.strip))
def test_a_name_stays_text(shop, name):
    assert written(shop, [name])[0].site.name == name.strip()


def test_it_never_overwrites(shop):
    shop.config.write_text("mine")
    result = shop.run("init", answers=DEFAULTS)
    assert (result.exit_code, result.stdout, shop.config.read_text()) == (2, "", "mine")


def test_answers_that_end_early_leave_no_file(shop):
    assert shop.run("init", answers=["Cellar"]).exit_code == 1
    assert not shop.config.exists()


def test_main_fuses_bring_the_questions_of_each_machines_phases(shop):
    config, output = written(shop, [*[""] * 4, "3x25 A", "it", *[""] * 9, "L1", "l2, l1", ""])
    assert (config.site.fuse_a, config.site.network) == ((25, 25, 25), "IT")
    assert [machine.lines for machine in config.machines.values()] == [("L1", "L2"), None]
    assert "between two lines" in output
    summary = shop.run("check").stdout
    assert "fuses of 25/25/25 A (IT)" in summary and "dryer-1: counted in full" in summary


@pytest.mark.parametrize(
    ("country", "site", "prices", "tariff"),
    [
        ("Sweden", "Europe/Stockholm SEK sv", "elprisetjustnu SE3", (0.25, 0.36, "SE")),
        ("norge", "Europe/Oslo NOK nb", "hvakosterstrommen NO1", (0.25, 0.0813, "NO")),
        ("DK", "Europe/Copenhagen DKK da", "energidataservice DK1", (0.25, 0.008, "DK")),
        ("Suomi", "Europe/Helsinki EUR fi", "sahkonhintatanaan FI", (0.255, 0.02325, "FI")),
        ("Europe/Helsinki", "Europe/Helsinki EUR en", "sahkonhintatanaan FI", (0.255, 0.02325, "FI")),
        ("Germany", "Europe/Berlin EUR de", "energy-charts DE-LU", (0.19, 0.0205, "DE")),
        ("Flanders", "Europe/Brussels EUR en", "energy-charts BE", (0.06, 0, "BE")),
    ],
)
def test_a_country_brings_its_own_defaults(shop, country, site, prices, tariff):
    config, output = written(shop, ["", country])
    assert f"{config.site.timezone} {config.site.currency} {config.site.language}" == site
    assert (config.tariff.vat, config.tariff.energy_tax, config.tariff.holidays) == tariff
    assert config.prices.summary == prices and "Try again" not in output
    assert (config.tariff.subsidy is not None) == (country == "norge")


def test_the_danish_day_has_its_five_fees_with_the_national_one_on_top(shop):
    fees = ["0.1", "0.9", "0.3", "0.4", "0.2"]
    config, _ = written(shop, ["", "DK", "", "", "", "dk2", "0.1", "", *HOURS_TO_METER, *fees])
    times = [
        f"2026-{month}-15T{hour}:00+01:00" for month in ("01", "07") for hour in ("03", "12", "18", "22")
    ]
    times = np.array([parse_instant(time) for time in times])
    fees = PriceParts.of(config.tariff, times, config.site.timezone, Series.regular(0, 2**31, [0])).fee
    assert fees.tolist() == [0.2, 0.4, 1.0, 0.4, 0.2, 0.3, 0.5, 0.3]


def test_norway_has_day_fees_steps_no_vat_in_the_north_and_a_han_port(shop):
    room = ["", "NO", "", "", "", "no4", "none", "0.1", "", *[""] * 6, "han", "", "", "40"]
    config, _ = written(shop, [*room, "0.2", "", "", "", "0:120, 2:200,5", "", "norgespris"])
    (band,), (peak,) = config.tariff.energy_bands, config.tariff.peaks
    assert (band.fee, band.hours, band.except_holidays) == (0.2, (360, 1320), True)
    assert (peak.top, [(step.from_kw, step.fee) for step in peak.steps]) == (3, [(0, 120), (2, 200.5)])
    assert (config.tariff.vat, config.tariff.import_price, config.tariff.subsidy) == (0, 0.4, None)
    assert (config.meter.source, config.meter.transformer_ratio) == ("han", 40)


def test_germany_has_its_states_holidays_its_levies_and_any_peak(shop):
    peak = ["9", "1", "15", "7-20", "working", "11-2"]
    config, _ = written(shop, ["", "DE", *[""] * 5, "0.08", "", *HOURS_TO_METER, "by", "", *peak, "", "0.04"])
    assert (config.tariff.holidays, config.tariff.energy_tax) == ("DE-BY", 0.0605)
    assert (config.tariff.peaks[0].months, config.tariff.peaks[0].interval_minutes) == ((11, 12, 1, 2), 15)


def test_the_flemish_peak_is_asked_for_by_the_year(shop):
    (peak,) = written(shop, ["", "BE", *[""] * 7, *HOURS_TO_METER, "", "60"])[0].tariff.peaks
    assert (peak.fee_per_kw, peak.interval_minutes, peak.minimum_kw) == (5, 15, 2.5)


@pytest.mark.parametrize(("tax", "until"), [("", date(2026, 12, 31)), ("0.4", None)])
def test_only_a_rate_that_was_offered_brings_its_last_day(shop, tax, until):
    assert written(shop, [*[""] * 18, tax])[0].tariff.valid_until == until


def test_an_unlikely_answer_is_kept_if_it_is_given_again(shop, typed):
    config, output = written(shop, [*[""] * 7, "26", "26"])
    assert config.tariff.energy_fee == 26 and output.count("Did you mean öre?") == 1


def test_an_unlikely_answer_that_is_piped_is_kept_with_a_warning(shop):
    config, output = written(shop, [*[""] * 7, "26", "12"])
    assert (config.tariff.energy_fee, config.tariff.vat) == (26, 0.12)
    assert re.search("Warning: .*Did you mean öre?", output)


def test_vat_as_a_share_is_asked_again(shop):
    config, output = written(shop, [*[""] * 8, "0.25", "25 %"])
    assert config.tariff.vat == 0.25 and "give it in percent" in output


@pytest.mark.parametrize("country", ["SE", "NO", "DK", "FI", "DE", "BE"])
def test_the_last_questions_take_their_defaults_when_the_answers_end(shop, country):
    answers = ["", country, *[""] * (4 if country == "DK" else 5), "0.1", "", *HOURS_TO_METER]
    assert shop.run("init", answers=answers).exit_code == 0
    text = shop.config.read_text()
    tariff = written(shop, answers)[0].tariff
    assert shop.config.read_text() == text
    assert all(band.fee == tariff.energy_fee for band in tariff.energy_bands)


def test_ctrl_c_at_one_of_the_last_questions_leaves_no_file(shop, monkeypatch):
    def press(prompt):
        if "Fixed fees" in prompt:
            raise KeyboardInterrupt
        return ""

    monkeypatch.setattr("click.termui.visible_prompt_func", press)
    with pytest.raises(click.Abort):
        init.callback(shop.config)
    assert not shop.config.exists()


def test_elsewhere_an_area_that_is_not_open_needs_a_token(shop):
    answers = ["", "Europe/Sofia", "bgn", "", "", "BG", "1.96", "", "20", *HOURS_TO_METER, "abc"]
    config, output = written(shop, answers)
    assert "Warning" not in output
    assert (config.prices.source, config.prices.eur_rate, config.tariff.vat) == ("entsoe", 1.96, 0.2)
    assert config.prices.token.get_secret_value() == "abc"


@pytest.mark.parametrize(
    ("name", "site_id"),
    [("Bjørkeveien 4", "bjorkeveien-4"), ("ÆRØ", "aero"), ("Große Straße", "grosse-strasse")],
)
def test_the_id_loses_no_letter_of_the_name(shop, name, site_id):
    assert written(shop, [name])[0].site.id == site_id


@pytest.mark.parametrize(
    ("language", "name"), [("nb", "Skaptørt"), ("no", "Skaptørt"), ("en", "Cupboard dry")]
)
def test_the_example_programs_are_named_in_the_screens_language(shop, language, name):
    config, _ = written(shop, ["", "Norway", "", language])
    assert config.programs["cupboard-dry"].name == name


@pytest.mark.parametrize(
    ("country", "town", "area"), [("Norway", "tromsø", "NO4"), ("Sweden", "Göteborg", "SE3")]
)
def test_a_town_that_the_question_names_gives_its_area(shop, country, town, area):
    config, output = written(shop, ["", country, "", "", "", town])
    assert config.prices.area == area and "Try again" not in output


def test_the_next_commands_work_as_printed_for_a_file_elsewhere(shop):
    output = shop.run("init", "--config", "my room.toml", answers=DEFAULTS).output
    commands = re.findall(r"`laundry (.+?)`", output.splitlines()[-1])
    assert [shop.run(*shlex.split(command)).exit_code for command in commands] == [0, 0]


def test_fuses_with_no_known_phases_take_one_line_of_the_check(shop):
    written(shop, ["", "", "", "", "3x25 A"])
    output = shop.run("check").output
    assert "until `lines` is set" in output and "nothing known" not in output
