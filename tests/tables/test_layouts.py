"""The kinds of layout that portals use, in files that the tests write."""

import json
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.cli.meter import meter
from edge.domain.errors import BadInput
from edge.domain.time import DAY, HOUR, iso, local, parse_instant
from edge.feeds.file import Hints, read_load, read_prices

ZONE = ZoneInfo("Europe/Stockholm")
T0 = parse_instant("2026-01-15T00:00:00+01:00")
# Date, time, from, to, amount, unit, bought, sold, day, night.
LANGUAGES = [
    "Date,Time,From,Until,Volume,Unit,Offtake,Injection,Day,Night",
    "Datum,Klockslag,Från,Till,Mängd,Enhet,Förbrukning,Produktion,dag,natt",
    "Dato,Klokkeslett,Fra,Til,Volum,Enhet,Forbruk,Produksjon,dag,natt",
    "Dato,Tidspunkt,Fra dato,Til dato,Mængde,Måleenhed,Forbrug,Eksport,høj,lav",
    "Päivämäärä,Kellonaika,Alkuaika,Loppuaika,Määrä,Yksikkö,Kulutus,Tuotanto,päivä,yö",
    "Datum,Uhrzeit,Zeit von,Zeit bis,Wert,Einheit,Netzbezug,Einspeisung,HT,NT",
    "Datum,Tijdstip,Van,Tot,Waarde,Eenheid,Levering,Teruglevering,normaal,dal",
]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "file.csv"

    def write(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return write


def steps(heading, cells, step_s=HOUR, start=T0):
    rows = (f"{local(start + step_s * n, ZONE):%Y-%m-%d %H:%M};{cell}" for n, cell in enumerate(cells))
    return "\n".join([heading, *rows])


@settings(max_examples=80, derandomize=True)
@given(
    language=st.sampled_from(LANGUAGES),
    day=st.sampled_from(["2025-03-30", "2025-10-26", "2025-12-31"]),
    step_s=st.sampled_from([900, HOUR]),
    times=st.sampled_from(["apart", "ends", "ends and a total"]),
    unit_in=st.sampled_from(["heading", "column", "title"]),
    in_rows=st.booleans(),
    order=st.sampled_from(["oldest", "newest", "halves"]),
    line_end=st.sampled_from(["\n", "\r", "\r\n"]),
    seed=st.integers(0, 999),
)
def test_any_layout_gives_the_same_load(
    write, language, day, step_s, times, unit_in, in_rows, order, line_end, seed
):
    date, time, start, end, amount, unit, bought, sold, high, low = language.split(",")
    chance, first = Random(seed), parse_instant(f"{day}T00:00Z") - 4 * HOUR
    points = [(first + n * step_s, [chance.randint(0, 3000) for _ in "abc"]) for n in range(48)]
    names = [f"{bought} {high}", f"{bought} {low}", sold]
    in_heading, in_cell = " (kWh)" * (unit_in == "heading"), ["kWh"] * (unit_in == "column")

    def lines(begins, length_s, watt_hours):
        when = [f"{local(one, ZONE):%d.%m.%Y %H:%M}" for one in (begins, begins + length_s)]
        when = when[0].split() if times == "apart" else when
        cells = [f"{wh / 1000:.3f}".replace(".", ",") for wh in watt_hours]
        rows = zip(names, cells, strict=True) if in_rows else [cells]
        return [";".join(["735999000000000001", *when, *row, *in_cell]) for row in rows]

    ordered = {"oldest": points, "newest": points[::-1], "halves": points[40:] + points[:40]}[order]
    values = ["Register", amount + in_heading] if in_rows else [name + in_heading for name in names]
    heading = ["EAN", *([date, time] if times == "apart" else [start, end]), *values, *[unit] * len(in_cell)]
    text = ["Export, kWh"] * (unit_in == "title") + [";".join(heading)]
    text += [line for begins, watt_hours in ordered for line in lines(begins, step_s, watt_hours)]
    text += lines(first, 3 * DAY, [900_000] * 3) * (times == "ends and a total")
    load = read_load(write(line_end.join(text)), ZONE)
    assert list(load.starts) == [begins for begins, _ in points]
    assert list(load.values) == pytest.approx([(wh[0] + wh[1]) / 1000 * HOUR / step_s for _, wh in points])


@settings(max_examples=60, derandomize=True)
@given(at=st.integers(0, 37), rows=st.integers(1, 3), share=st.sampled_from([0, 0.67, 0.99, 1.01, 3]))
def test_a_counters_dropout_is_a_gap_and_never_a_peak(write, at, rows, share):
    at = at if share == 0 else min(max(at, 1), 35)
    counter = [round((4000 + 2 * n) * (share if at <= n < at + rows else 1)) for n in range(40)]
    load = read_load(write(steps("time;kWh", counter)), ZONE)
    assert set(load.values) == {2} and len(load) >= 37 - rows


def test_a_short_counter_with_a_dropout_and_a_new_meter_are_read(write):
    notes = []
    load = read_load(write(steps("time;kWh", [4000, 4002, 4004, 0, 0, 4010, 4012])), ZONE, tell=notes.append)
    assert list(load.values) == [2, 2, 2] and "first at line 5" in notes[0]
    load = read_load(write(steps("Zeit;Zählerstand kWh", [10, 12, 14, 0, 2, 4, 6])), ZONE)
    assert list(load.values) == [2, 2, 2, 2]


def test_a_blank_register_counts_as_nothing_but_a_blank_counter_is_unknown(write):
    assert list(read_load(write(steps("time;T1 kWh;T2 kWh", ["3;", ";2", "1;1"])), ZONE).values) == [3, 2, 2]
    counters = steps("time;Meterstand T1 kWh;Meterstand T2 kWh", ["50;70", "51;70", "52;", "53;72"])
    assert list(read_load(write(counters.replace("52;", "52;71")), ZONE).values) == [1, 2, 2]
    assert list(read_load(write(counters), ZONE).values) == [1]


def test_quarters_from_a_quarter_past_midnight_to_midnight_are_stamped_at_their_ends(write):
    load = read_load(write(steps("Zeitpunkt;Verbrauch (kWh)", [1, 2] * 48, 900, T0 + 900)), ZONE)
    assert (load.starts[0], load.ends[-1], load.values[0]) == (T0, T0 + DAY, 4)


def test_titles_remarks_and_flats_do_not_disturb(write):
    heading = "Periode;Januar\nZeit;kWh;Remark;Lägenhet"
    assert list(read_load(write(steps(heading, ["2;water heater on;A", "1;;B"])), ZONE).values) == [2, 1]


def test_prices_with_24_rows_every_day_have_a_gap_in_autumn(write):
    days = ("2025-03-30", "2025-10-26")
    rows = [f"{day} 0{hour}:00;{hour - 2}" for day in days for hour in (0, 1, 2, 3, 4)]
    series = read_prices(write("\n".join(["time;ct/kWh", *rows])), ZONE).series
    assert list(series.values) == [-0.02, -0.01, 0.01, 0.02] * 2


@pytest.mark.parametrize(
    "text",
    [
        "Från;Till;kWh\n2020-12-10;2020-12-11;145\n2020-12-11;2020-12-12;121",
        "Datum;Verbrauch\n2020-12-10;145\n2020-12-11;121",
        steps("time;counter kWh", [100, 245, 366], DAY),
    ],
)
def test_daily_totals_are_not_imported_as_peaks(write, tmp_path, text):
    (tmp_path / "site.toml").write_text(Path("config/site.toml").read_text())
    result = CliRunner().invoke(meter, ["import", str(write(text)), "--config", str(tmp_path / "site.toml")])
    assert isinstance(result.exception, BadInput) and "totals hide the peaks" in str(result.exception)


def test_a_days_total_and_an_unlabelled_sum_are_left_out(write):
    text = steps("Tid;Förbrukning (kWh)\n2026-01-15;6", [3, 1, 2]) + "\n;6"
    assert list(read_load(write(text), ZONE).values) == [3, 1, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (steps("time;Export kWh", [2, 1]), "not electricity that was bought"),
        (steps("time;Usage;Unit", ["2;m3", "1;m3"]), "not electricity that was bought"),
        (steps("time;kWh;Calorific value", ["2;11", "1;11"]), "readings of gas"),
        (steps("time;Import T1 kWh;Imprt T2 kWh", ["2;1", "1;1"]), "several columns"),
        (steps("time;Flat 1 kWh;Flat 2 kWh", ["2;1", "1;1"]), "several columns"),
        (steps("time;Import kWh", ["32,123"] * 4), "may be a counter"),
        (steps("time;Consumption", ["0,5", "0,2"], 900), "give --unit"),
        (steps("Fuse 11 kW\ntime;Value", [2, 1]), "give --unit"),
        ("Datum;Uhrzet;kWh\n15.01.2026;00:00;1\n15.01.2026;01:00;2", "'Uhrzet' holds times of day"),
        (
            "Datum;" + ";".join(f"{hour}:00" for hour in range(24)) + "\n2026-01-15;1",
            "a column for each hour",
        ),
    ],
)
def test_a_meter_file_in_doubt_is_refused_with_the_cause(write, text, cause):
    with pytest.raises(BadInput, match=cause):
        read_load(write(text), ZONE)


def test_areas_in_rows_need_the_flag_and_the_sites_currency_picks_the_column(write):
    rows = [
        f"{iso(T0 + n * HOUR, ZONE)};{area};{eur * 7};{eur}"
        for n in (1, 0)
        for area, eur in (("DK1", 50 + n), ("DK2", 90))
    ]
    path = write("\n".join(["HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR", *rows]))
    with pytest.raises(BadInput, match=r"'DK1', 'DK2'; choose with --column"):
        read_prices(path, None)
    assert list(read_prices(path, None, Hints(column="dk1")).series.values) == [0.05, 0.051]
    assert list(read_prices(path, None, Hints(column="DK1"), "DKK").series.values) == [0.35, 0.357]
    assert list(
        read_prices(write(path.read_text().upper()), None, Hints(column="DK2 DKK")).series.values
    ) == [0.63, 0.63]


def test_an_areas_code_finds_its_name_and_not_its_neighbours(write):
    heading = "Zeit;Anrainer DE/LU [€/MWh];Deutschland/Luxemburg [€/MWh];Dänemark 1 [€/MWh]"
    path = write(steps(heading, ["10;20;30"] * 2))
    assert [read_prices(path, ZONE, Hints(column=a)).series.values[0] for a in ("DE-LU", "DK1")] == [
        0.02,
        0.03,
    ]


def test_an_old_macs_file_with_a_title_and_unnamed_dates_is_read(write):
    text = "Prices in NOK/MWh;;\r;Hours;Tromsø\r15-01-2026;00\xa0-\xa001;250\r15-01-2026;01\xa0-\xa002;300\r"
    series = read_prices(write(text, "mac_roman"), ZONE, Hints(column="NO4")).series
    assert list(series) == [(T0, T0 + HOUR, 0.25), (T0 + HOUR, T0 + 2 * HOUR, 0.3)]


@pytest.mark.parametrize(
    "said",
    [
        *("inkl. moms", "m/mva", "sis. ALV", "inkl. MwSt.", "brutto", "incl. btw", "exkl. nät, inkl. moms"),
        *(
            "Nord Pool, VAT included",
            "NO1 (mva inkludert)",
            "unit price, VAT incl.",
            "excl. fees, VAT included",
        ),
        "inkl. moms exkl. nät",
    ],
)
def test_vat_in_a_price_is_refused_until_its_rate_is_given(write, said):
    for heading in (f"time;ct/kWh {said}", f"Prices {said}\ntime;ct/kWh"):
        path = write(steps(heading, [10, 20]))
        with pytest.raises(BadInput, match="include VAT"):
            read_prices(path, ZONE)
        assert list(read_prices(path, ZONE, Hints(unit="ct/kWh incl. 25% VAT")).series.values) == [0.08, 0.16]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("ct/kWh exkl. moms", "8"),
        ("ct/kWh (alv 0 %)", "8"),
        ("Pris;Enhet", "10;ct/kWh inkl. 25% moms"),
        ("ct/kWh excl. taxes and VAT", "8"),
        ("ct/kWh (ALV 25,5 %)", "10,04"),
        ("ct/kWh inkl. 25,00 % MwSt.", "10"),
        ("ct/kWh (VAT 25.00%)", "10"),
        ("ct/kWh zuzüglich 19 % MwSt.", "8"),
        ("ct/kWh (moms 25 % tillkommer)", "8"),
        ("ct/kWh net of 25% VAT", "8"),
        ("ct/kWh (25% VAT excl.)", "8"),
        ("ct/kWh (VAT not included)", "8"),
        ("ct/kWh not including 25% VAT", "8"),
        ("ct/kWh excl. 25,5 % VAT", "8"),
        ("ct/kWh exkl. elcertifikat, påslag och 25 % moms", "8"),
        ("ct/kWh u/mva", "8"),
        ("Typ;ct/kWh", "Spot inkl. 25 % moms;10"),
        ("ct/kWh inkl. mva;ct/kWh eks. mva", "10;8"),
    ],
)
def test_the_price_without_vat_is_read(write, heading, cell):
    assert list(read_prices(write(steps(f"time;{heading}", [cell] * 2)), ZONE).series.values) == [0.08] * 2


def test_a_sellers_vat_number_says_nothing_of_the_prices(write):
    path = write(steps("Elbolaget AB, VAT no SE556677889901\ntime;ct/kWh", [8, 8]))
    assert list(read_prices(path, ZONE).series.values) == [0.08] * 2


@pytest.mark.parametrize("order", [1, -1])
def test_titles_that_disagree_on_vat_are_refused_until_the_user_settles_it(write, order):
    titles = ["Avgift 49 kr inkl. 25 % moms", "Spotpris exkl. moms"][::order]
    path = write(steps("\n".join([*titles, "time;ct/kWh"]), [8, 8]))
    with pytest.raises(BadInput, match="disagree on VAT"):
        read_prices(path, ZONE)
    assert list(read_prices(path, ZONE, Hints(unit="ct/kWh 0% VAT")).series.values) == [0.08] * 2


@pytest.mark.parametrize(
    "text",
    [
        steps("time;High kW;Low kW;Mean kW", ["9;1;4"] * 2),
        steps("time;Kind;kW", ["High;9"] * 2) + steps("", ["Low;1"] * 2),
    ],
)
def test_the_highest_and_the_lowest_power_are_not_added_as_registers(write, text):
    with pytest.raises(BadInput, match="cannot be added"):
        read_load(write(text), ZONE)
    assert list(read_load(write(text), ZONE, Hints(column="high")).values) == [9, 9]


def test_the_25_numbered_hours_of_an_autumn_day_are_not_read_an_hour_late(write):
    path = write("Datum;Timme;kWh\n" + "".join(f"2025-10-26;{n};{n % 2}\n" for n in range(1, 26)))
    with pytest.raises(BadInput, match="line 26: counts a 25th hour"):
        read_load(path, ZONE)


def test_meter_read_prints_json_alone_and_its_notes_apart(write):
    path = write(steps("Tid;Förbrukning", ["1,5", "0,5"]))
    result = CliRunner().invoke(meter, ["read", str(path), "--timezone", ZONE.key, "--json"])
    assert json.loads(result.stdout)[0] == {"start": iso(T0, ZONE), "end": iso(T0 + HOUR, ZONE), "kw": 1.5}
    assert "its values are kWh" in result.stderr
    assert "2.000 kWh in all" in CliRunner().invoke(meter, ["read", str(path), "--timezone", ZONE.key]).stdout
