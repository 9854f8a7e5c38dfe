from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.errors import BadInput
from edge.domain.time import HOUR, iso, parse_instant
from edge.feeds.file import Hints, read_load, read_trace

ZONE = ZoneInfo("Europe/Stockholm")
T0 = parse_instant("2026-01-15T00:00:00Z")
HISTORY = """entity_id,state,last_changed
sensor.washer_power,-0.04,2026-01-15T00:00:00.250Z
sensor.washer_power,unavailable,2026-01-15T00:00:03.000Z
sensor.washer_power,2100.5,2026-01-15T00:00:07.500Z
"""


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("meter") / "meter.csv"

    def write(text):
        path.write_text(text, encoding="utf-8")
        return path

    return write


def quarters(heading, values):
    rows = (f"{iso(T0 + 900 * index, ZONE)};{value}".replace(".", ",") for index, value in enumerate(values))
    return "\n".join(["Anläggning;735999", f"Tidpunkt;{heading}", *rows])


@given(st.lists(st.integers(1, 20_000), min_size=30, max_size=40))
def test_power_energy_and_a_counter_give_the_same_load(write, watt_hours):
    counter = [f"{total / 1000:.3f}" for total in accumulate(watt_hours, initial=81_234_000)]
    for heading, values in {
        "Effekt (kW)": [wh * 4 / 1000 for wh in watt_hours],
        "W": [wh * 4 for wh in watt_hours],
        "kWh per step": [wh / 1000 for wh in watt_hours],
        "Mätarställning (kWh)": counter,
        "kWh": counter,
    }.items():
        load = read_load(write(quarters(heading, values)), None)
        assert list(load.starts) == [T0 + 900 * index for index in range(len(watt_hours))]
        assert list(load.values) == pytest.approx([wh * 4 / 1000 for wh in watt_hours])


def test_a_few_rising_values_need_the_users_word(write):
    path = write(quarters("kWh", [1, 2, 4]))
    with pytest.raises(BadInput, match='--unit "kWh counter"'):
        read_load(path, None)
    assert list(read_load(path, None, Hints(unit="kWh counter")).values) == [4, 8]
    assert list(read_load(path, None, Hints(unit="kWh per step")).values) == [4, 8, 16]
    assert list(read_load(write(quarters("Förbrukning (kWh)", [1, 2, 4])), None).values) == [4, 8, 16]


def test_a_counter_that_drops_to_zero_leaves_a_gap(write):
    load = read_load(write(quarters("Counter (kWh)", [900, 901, 0, 903, 905])), None)
    assert list(load) == [(T0, T0 + 900, 4), (T0 + 2700, T0 + 3600, 8)]


def test_an_absurd_load_is_refused(write):
    with pytest.raises(BadInput, match=r"line 4: means 36000 kW"):
        read_load(write(quarters("Förbrukning (kWh)", [1, 9000, 1])), None)


@pytest.mark.parametrize(("day", "kwh", "hours"), [("2025-03-30", 0, 23), ("2025-10-26", 4, 23)])
def test_a_portals_24_rows_a_day_make_no_false_peak(write, day, kwh, hours):
    rows = "".join(f"{day};{hour:02}:00;{kwh if hour == 2 else 2};9;1,5\n" for hour in range(24))
    load = read_load(write("Datum;Tid;Förbrukning kWh;Produktion kWh;kr/kWh\n" + rows), ZONE)
    assert list(load.values) == [2] * hours and set(load.ends - load.starts) == {HOUR}


def test_home_assistants_history_is_a_trace(write):
    times, watts = read_trace(write(HISTORY), None)
    assert (list(times - T0), list(watts)) == ([0.25, 7.5], [0, 2100.5])
    assert read_trace(write(HISTORY.replace("2100.5", "2.1")), None, Hints(unit="kW"))[1][1] == 2100


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HISTORY.replace("2100.5", "2.1"), "W or kW; give --unit"),
        (HISTORY.replace("power", "energy"), "give --unit"),
        (HISTORY.replace("washer_power,2", "dryer_power,2"), "line 4: 'entity_id' changes"),
    ],
)
def test_a_doubtful_history_is_refused(write, text, cause):
    with pytest.raises(BadInput, match=cause):
        read_trace(write(text), None)


def test_a_trace_runs_on_through_the_repeated_hour(write):
    clocks = ["01:59:58", "02:30:01", "02:59:57", "02:00:04", "03:00:00", "03:00:00"]
    rows = "".join(f"2025-10-26 {clock},{index}\n" for index, clock in enumerate(clocks))
    times, watts = read_trace(write("time,watts\n" + rows), ZONE)
    assert (list(times - times[0]), list(watts)) == ([0, 1803, 3599, 3606, 7202], [0, 1, 2, 3, 5])


def test_the_recorded_traces_need_no_zone(shared):
    paths = list(shared.glob("data/traces/[dw]*.csv"))
    assert paths
    for path in paths:
        assert len(read_trace(path, None)[0]) == len(path.read_text().splitlines()) - 1
