import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.config import read_config
from edge.domain.errors import BadInput

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "config/site.toml"
TEXT = EXAMPLE.read_text(encoding="utf-8")
MANUAL = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
AREA, SOURCE, OBJECTIVE = 'area = "SE3"', 'source = "elprisetjustnu"', 'objective = "cost"'


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("config") / "site.toml"


def read(path, text):
    path.write_text(text, encoding="utf-8")
    return read_config(path)


def group(machines='"washer-1"', passes="[7, 10]"):
    return f'[rules]\ngroups = [{{ name = "A", machines = [{machines}], passes = [{passes}] }}]'


def test_a_group_reaches_the_room_with_its_passes_in_minutes(path):
    room = read(path, TEXT.replace("[rules]", group(passes='[7, 10], [10, "12:30"]'))).room
    assert room.rules.groups[0].passes == ((420, 600), (600, 750))


def test_the_example_is_a_room_with_a_washer_and_a_dryer():
    example = read_config(EXAMPLE)
    assert [machine.kind for machine in example.room.machines.values()] == ["washer", "dryer"]
    assert example.room.program("cotton-60").energy_kwh == pytest.approx(1.1)
    assert example.wirings["washer-1"].relay_pin == 17


def test_a_file_read_once_reads_the_same_and_has_the_same_faults(path):
    assert read_config(EXAMPLE, once=True) == read_config(EXAMPLE)
    path.write_text(TEXT.replace("pulse_ms", "puls_ms"), encoding="utf-8")
    with pytest.raises(BadInput, match=r"wiring\.puls_ms: unknown key; did you mean pulse_ms"):
        read_config(path, once=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_saved_on_windows_reads_the_same(path, encoding):
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert read_config(path) == read_config(EXAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("pulse_ms", "puls_ms", "machines.washer-1.wiring.puls_ms: unknown key; did you mean pulse_ms?"),
        ("[rules]", "[rule]", "rule: unknown key; did you mean rules?"),
        ('kind = "dryer"', 'kind = "dryer"\nled_pin = 4', "dryer-1.led_pin: unknown key; the keys here are"),
        (
            "led_pin = 23",
            "led_pin = 17",
            "machines.dryer-1.wiring.led_pin: pin 17 is already used by machines.washer-1.wiring.relay_pin",
        ),
        ("led_pin = 22", "led_pin = 5", "washer-1.wiring.led_pin: pin 5 is already used"),
        ("led_pin = 22", "led_pin = 40", "led_pin: must be less than or equal to 27, not 40"),
        ("relay_pin = 17", "", "machines.washer-1.wiring: the pulse driver needs a relay_pin"),
        ('["cupboard-dry"]', '["dry"]', "machines.dryer-1.programs: dry is not among the programs (cotton"),
        ('["cupboard-dry"]', '["cupboard-dry", "cupboard-dry"]', "programs: cupboard-dry stands twice"),
        ('["cupboard-dry"]', '"cupboard-dry"', "machines.dryer-1.programs: must be a list"),
        ("machines.dryer-1", 'machines."dryer 1"', "'dryer 1' is not an id"),
        ("kwh = 1.1", "kwh = 1100", "programs.cotton-60: draws 776.471 kW, which is more than site.fuse_kw"),
        ("kwh = 1.1", "kwh = nan", "programs.cotton-60.kwh: must be a finite number"),
        ("kwh = 1.1", "kwh = true", "programs.cotton-60.kwh: must be a number, not true or false"),
        ("kwh = 1.1", "", "programs.cotton-60: give either"),
        ("fuse_kw = 11", 'fuse_kw = "16 A"', "site.fuse_kw: must be a valid number, not '16 A'"),
        ("Europe/Stockholm", "Stockholm", "site.timezone: 'Stockholm' is not a time zone"),
        ('"/var/lib/laundry"', "1", "site.state_dir: must be a path"),
        ('"/var/lib/laundry"', '""', "site.state_dir: '' is not a path"),
        ('"/var/lib/laundry"', r'"a\u0000"', "is not a path"),
        ('"SEK"', '"EUR"', "SEK"),
        (
            AREA,
            f'{AREA}\nfallback = [{{ source = "fixed", price = 1 }}]',
            "prices: a fixed price stands alone",
        ),
        (
            AREA,
            f'{AREA}\nfallback = [{{ source = "energy-charts", area = "SE4" }}]',
            "prices.fallback[0]: energy-charts has no prices in SEK",
        ),
        (
            '"advise"',
            '"mains"\nplug = { kind = "shelly", topic = "a" }',
            "dryer-1.wiring: a plug needs an [mqtt] section",
        ),
        (
            "led_pin = 23",
            "led_pin = 23\n[ripple]\npin = 23\nkw = 0",
            "ripple.pin: pin 23 is already used by machines.dryer-1",
        ),
        (AREA, "", "prices: the source elprisetjustnu needs area"),
        (AREA, f'{AREA}\npath = "a.csv"', "prices: the source elprisetjustnu has no use for path"),
        (AREA, f'{AREA}\nurl = "http://"', "prices.url: is not an address"),
        (AREA, f'{AREA}\nurl = "http://localhost:eighty"', "prices.url: Port"),
        ("[tariff]", f"[co2]\n{SOURCE}\n{AREA}\n[tariff]", "co2: elprisetjustnu has no CO2 figures"),
        (OBJECTIVE, 'objective = "emission"', "planner.objective: emission needs a [co2] source"),
        (OBJECTIVE, "co2_weight = 0.9", "planner.co2_weight: is for the weighted objective, not cost"),
        ("max_gap_minutes = 120", "max_gap_minutes = 2", "rules.max_gap_minutes: 2 is below rules.carry"),
        ("hours = [7, 22]", "weekdays = []", "rules.opening_hours[0]: an empty list leaves no day open"),
        ("[rules]", group(machines='"washer-9"'), "groups[0].machines: washer-9 is not among the machines"),
        ("[rules]", group(machines='"dryer-1", "dryer-1"'), "machines: dryer-1 is already in A"),
        ("[rules]", group(passes="[7, 11], [10, 13]"), "groups[0].passes: the passes must be in order"),
        ("[rules]", group(passes="[22, 1]"), "groups[0].passes: each pass must last 30 minutes"),
        ("[7, 22]", "[7, 25]", "rules.opening_hours[0].hours[1]: 25 is not an hour"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_key_and_the_reason(path, old, new, fault):
    with pytest.raises(BadInput, match=f"^{re.escape(str(path))}: .*{re.escape(fault)}"):
        read(path, TEXT.replace(old, new, 1))


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ("minutes = 30, max_minutes = 40", "max_minutes: a real machine's phases can only be paused"),
        ("minutes = 30, max_kw = 3", "max_kw: a real machine's phases can only be paused"),
        ("minutes = 32", "minutes: must be a multiple of 5"),
        ("minutes = 30, min_pause_minutes = 7", "min_pause_minutes: must be a multiple of 5"),
        ("minutes = 30, max_pause_minutes = 20", "needs a pause_pin"),
    ],
)
def test_phases_that_a_real_machine_cannot_follow_are_refused(path, keys, fault):
    phased = f"\n[programs.phased]\nphases = [{{kwh = 1, minutes = 30}}, {{kwh = 1, {keys}}}]\n"
    with pytest.raises(BadInput, match=fault):
        read(path, TEXT.replace('["cupboard-dry"]', '["phased"]') + phased)


def test_closing_on_holidays_needs_a_country(path):
    text = TEXT.replace("[7, 22]", "[7, 22], except_holidays = true")
    with pytest.raises(BadInput, match=r"except_holidays needs tariff\.holidays"):
        read(path, text.replace('preset = "goteborg-max-63a"', ""))
    assert read(path, text.replace('preset = "goteborg-max-63a"', 'holidays = "SE"')).tariff.holidays == "SE"


def test_paths_are_taken_from_the_files_folder_or_from_home(path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/caretaker")
    text = TEXT.replace(f"{SOURCE}\n{AREA}", 'source = "file"\npath = "prices.csv"')
    site = read(path, text.replace("/var/lib", "~").replace(OBJECTIVE, 'cbc_path = "bin/cbc"'))
    assert site.prices.path == path.parent / "prices.csv"
    assert site.planner.cbc_path == str(path.parent / "bin/cbc")
    assert site.site.state_dir == Path("/home/caretaker/laundry")


@pytest.mark.parametrize("setting", re.findall(r"(?m)^\w+ = .*", TEXT), ids=lambda line: line.split()[0])
@given(st.sampled_from(["-1", "1e308", "inf", "true", '""', '"../x"', "[]", "[[1]]", "{}", "07:00:00"]))
def test_an_odd_value_is_read_or_refused_but_never_a_crash(path, setting, value):
    try:
        site = read(path, TEXT.replace(setting, f"{setting.split()[0]} = {value}"))
    except BadInput as refusal:
        assert str(refusal).startswith(f"{path}: ")
    else:
        assert list(site.room.machines) == ["washer-1", "dryer-1"]


def test_the_manuals_examples_make_a_site(path):
    site = read(path, "\n".join(re.findall(r"(?s)```toml\n(.*?)```", MANUAL)))
    assert site.limits and site.rules.opening_hours


def test_a_dryers_supply_is_switched_only_where_the_site_accepts_the_risk(path):
    text = (
        TEXT.replace('"advise"', '"mains"\nplug = { kind = "shelly", topic = "a" }\nRISK')
        + '[mqtt]\nhost = "a"'
    )
    with pytest.raises(BadInput, match=r"can catch fire.*accept_dryer_fire_risk"):
        read(path, text.replace("RISK", ""))
    assert (
        read(path, text.replace("RISK", "accept_dryer_fire_risk = true")).wirings["dryer-1"].driver == "mains"
    )


def test_the_buildings_example_is_a_site(path):
    page = (ROOT / "docs/building.md").read_text(encoding="utf-8")
    example = "\n".join(re.findall(r"(?s)```toml\n(.*?)```", page))
    assert {"battery", "garage-1", "pump", "pv"} <= set(
        read(path, f'{TEXT}[mqtt]\nhost = "a"\n{example}').devices
    )
    with pytest.raises(BadInput, match=r"batteries.battery: needs an \[mqtt\] section"):
        read(path, TEXT + example)


@pytest.mark.parametrize(
    ("site", "washer", "more", "fault"),
    [
        ("fuse_a = 2", "", "", r"machines.washer-1: .* A on L1, .*give its lines"),
        ("fuse_a = [25, 2, 25]", 'lines = ["L2"]', "", r"machines.washer-1: .* A on L2"),
        ('network = "IT"', 'lines = ["L1"]', "", "washer-1.lines: on an IT network"),
        ("fuse_a = 25", 'lines = ["L4"]', "", "washer-1.lines"),
        ('fuse_a = "3x25"', "", "", "site.fuse_a: must be a number of amperes"),
        ("fuse_a = 25", "", "[pv]\nmax_kw = 5", "pv.lines: is needed with fuse_a"),
    ],
)
def test_wrong_fuses_and_lines_are_named(path, site, washer, more, fault):
    text = TEXT.replace("fuse_kw = 11", site).replace('kind = "washer"', f'{washer}\nkind = "washer"')
    with pytest.raises(BadInput, match=fault):
        read(path, f"{text}\n{more}")
