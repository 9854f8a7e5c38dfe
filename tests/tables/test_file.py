from itertools import accumulate, pairwise
from random import Random
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.domain.errors import BadInput
from edge.domain.time import DAY, HOUR, iso, local, parse_instant
from edge.feeds.feed import FeedError
from edge.feeds.file import Co2FileFeed, Hints, PriceFileFeed, read_co2, read_prices

ZONE = ZoneInfo("Europe/Stockholm")
T0 = parse_instant("2026-01-15T00:00:00Z")
PLAIN = "time,price_eur_per_mwh\n2026-01-15T00:00:00Z,50.5\n2026-01-15T01:00:00Z,-2\n"
AREAS = """Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)
15.01.2026 01:00:00;15.01.2026 02:00:00;50.5;70
15.01.2026 02:00:00;15.01.2026 03:00:00;-2;80
"""
SWEDISH = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("feeds") / "prices.csv"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        SWEDISH,
        "Spot prices, SE3\n\n" + SWEDISH.replace("\n", ";\n;;\n"),
        PLAIN.replace(",", " , ").replace("-2", "−2").replace("50.5", '"50,5"'),
        PLAIN + PLAIN,
        "sep=;\nPeriod;2026-01-15\n" + SWEDISH + "Summa;48,5\n",
        SWEDISH.replace("price_eur_per_mwh", "Pris\n;EUR/MWh"),
        "\n".join(line.rpartition(";")[0] for line in AREAS.splitlines()),
        '"time,""EUR/MWh"""\n"2026-01-15 01:00,""50.5"""\n"2026-01-15 02:00,""-2"""\n',
        "Datum;Tid;EUR/MWh\n2026-01-15;01:00-02:00;50,5\n2026-01-15;02:00-03:00;-2\n",
        "Datum;Från;Till;EUR/MWh\n2026-01-15;01:00;01:59;50,5\n2026-01-15;02:00;02:59;-2\n",
        "HourUTC,HourDK,Price,Unit\n2026-01-15 00:00,2026-01-15 01:00,50.5,EUR/MWh\n"
        "2026-01-15 01:00,2026-01-15 02:00,-2,EUR/MWh\n",
        "MTU (EET/EEST),Sequence,Day-ahead (EUR/MWh),Intraday (EUR/MWh)\n"
        "15/01/2026 02:00 - 15/01/2026 03:00,Sequence 1,50.5,9\n"
        "15/01/2026 02:00 - 15/01/2026 03:00,Sequence 2,51,9\n"
        "15/01/2026 03:00 - 15/01/2026 04:00,Sequence 1,-2,9\n"
        "15/01/2026 04:00 - 15/01/2026 05:00,Sequence 1,n/e,9\n",
        PLAIN + "# saved today\n",
        "EUR/MWh,note,Start\n-2,,2026-01-15 02:00\n50.5,dear,2026-01-15 01:00\n",
        "Datum;Tid;€/MWh\n15.01.2026;1:00;50,5\n15.01.2026;2:00;-2\n".encode("cp1252"),
        PLAIN.replace("time", "Time (UTC)").replace("Z", ""),
    ],
)
def test_what_tools_make_of_a_file_reads_the_same(write, content):
    file = read_prices(write(content), ZONE)
    assert file.currency == "EUR"
    assert list(file.series) == [(T0, T0 + HOUR, 0.0505), (T0 + HOUR, T0 + 2 * HOUR, -0.002)]


@pytest.mark.parametrize(
    ("heading", "cell", "currency", "price"),
    [
        ("price_sek_per_kwh", "1,234", "SEK", 1.234),
        ("Pris (öre/kWh)", "50", "SEK", 0.5),
        ("SEK/MWh", "1 234,5", "SEK", 1.2345),
        ("SEK/MWh", "1,234.5", "SEK", 1.2345),
        ("kr/kWh", "2", None, 2),
        ("SEK/kWh", "-1,20 kr", "SEK", -1.2),
        ("EUR/M Wh", "-€50", "EUR", -0.05),
        ("price_per_mwh", "50", None, 0.05),
    ],
)
def test_the_heading_gives_unit_and_currency(write, heading, cell, currency, price):
    file = read_prices(write(SWEDISH.replace("price_eur_per_mwh", heading).replace("50,5", cell)), None)
    assert (file.currency, file.series.values[0]) == (currency, price)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no heading"),
        (PLAIN + "#N/A,5", "line 4: .*not a time"),
        (PLAIN.replace("time", "time_end"), "only end times"),
        (PLAIN.replace("_eur_per_mwh", ""), "line 1: .*--unit"),
        (PLAIN.replace("eur", "pence"), "line 1: found no known unit for .*; give --unit"),
        (AREAS, "line 1: has several .*SE3.*SE4.*--column"),
        (PLAIN.replace("mwh", "kwh"), "line 2: .*outside -10 to 10"),
        (PLAIN.replace("50.5", "NaN"), "line 2: .*not a number"),
        (PLAIN.replace("50.5", "1e999"), "line 2: .*outside"),
        (PLAIN.replace("50.5", "50,5"), "line 2: has 3 cells"),
        (SWEDISH.replace("50,5", "1.234"), "line 2: .*two ways"),
        (SWEDISH.replace("-2", "2.5"), "line 3: .*decimal mark"),
        (PLAIN.replace("T01", "T00"), "line 3: .*same time as line 2"),
        (PLAIN.replace("T01:00", "T00:07"), "line 3: is 7 minutes"),
        (PLAIN.replace("15T01", "16T00"), "an hour apart"),
        (PLAIN.replace("2026-01-15", "01/02/2026"), "line 2: .*--date-order"),
        (PLAIN.replace("2026-01-15", "2026-02-30"), "line 2: .*not a date"),
        (
            PLAIN.replace("2026-01-15T00", "13/01/2026 00").replace("2026-01-15", "01/14/2026"),
            "line 3: .*order",
        ),
        (PLAIN.replace("01-15", "07-15").replace("Z", " CET"), "line 2: .*winter time in summer"),
        (PLAIN.replace("time", "time (PST)"), "no heading"),
        (PLAIN.replace("mwh", "mwh,note").replace("50.5", '50.5,"dear'), "line 2: .*quote left open"),
        (PLAIN.replace("mwh", "mwh,note").replace("50.5", "50,5,"), "line 2: .*decimal comma"),
        (PLAIN.replace("mwh", "mwh,currency").replace("-2", "-2,SEK"), "'sek' does not go with"),
        ("start,end,€/MWh\n2026-01-15 01:00,2026-01-15 00:00,1", "line 2: must end after its start"),
        (
            "start,end,€/MWh\n2026-01-15 01:00,03:00,1\n2026-01-15 02:00,03:00,1",
            "line 3: begins before line 2",
        ),
        ("Datum;Timme;€/MWh\n2026-01-15;1;5\n2026-01-15;2;5", "from 0 or from 1"),
        (SWEDISH.replace("price_eur_per_mwh", "öre/kWh").replace("50,5", "1 kr"), "'1 kr' is not a number"),
        (PLAIN.replace("mwh", "mwh,unit").replace("-2", "-2,ct"), "does not go with"),
        ("start,end\n2026-01-15 01:00,02:00", "no column of values"),
        ("time,€/MWh\nSumma,5", "no values"),
        (PLAIN.replace("2026-01-15T01:00:00Z", "2026-03-29 02:00"), "line 3: .*does not exist"),
        (PLAIN.replace("2026-01-15T01:00:00Z", "2026-10-25 02:00"), "line 3: .*comes twice"),
    ],
)
def test_doubt_is_refused_with_place_and_cause(write, content, message):
    with pytest.raises(BadInput, match=f"prices.csv: .*{message}"):
        read_prices(write(content), ZONE)


def test_local_times_need_a_zone(write):
    with pytest.raises(BadInput, match=r"line 2: .*no UTC offset; give --timezone"):
        read_prices(write(PLAIN.replace("Z", "")), None)


@pytest.mark.parametrize(
    ("filler", "count", "limit"),
    [(" ", 64_000_000, "64 MB"), ("\n", 1_000_000, "1,000,000 lines"), (",", 5_000_000, "5,000,000 cells")],
)
def test_a_file_over_a_limit_is_refused(write, filler, count, limit):
    with pytest.raises(BadInput, match=f"limit of {limit}"):
        read_prices(write(PLAIN + filler * count), None)


@pytest.mark.parametrize(
    "spelling",
    [
        "2026/1/15 1:00",
        "20260115T0100",
        "26-01-15 01:00",
        "15.1.2026 kl. 01.00",
        "1/15/2026 1:00:00 AM",
        "15-Jan-26 01:00",
        "torsdag 15 januari 2026 01:00",
        "Jan 15, 2026, 1:00 am",
        "2026-01-14 19:00-05:00",
        "2026-01-14 24:00 UTC",
        "2026-01-15 02:00 (EET)",
        "46037,04166667",
        "1768435200",
        "1768435200000",
    ],
)
def test_a_time_may_be_spelled_in_many_ways(write, spelling):
    text = f"start;end;g/kWh\n{spelling};2026-01-15T01:00Z;1\n"
    assert list(read_co2(write(text), ZONE)) == [(T0, T0 + HOUR, 1)]


@pytest.mark.parametrize(
    ("second_day", "order", "first_day"),
    [
        ("02/02", None, "02-01"),
        ("01/03", None, "01-02"),
        ("20/02", None, "02-01"),
        ("05/06", "mdy", "01-02"),
        ("05/06", "dmy", "02-01"),
    ],
)
def test_the_data_or_the_flag_tells_day_from_month(write, second_day, order, first_day):
    text = f"time,g/kWh\n01/02/2026 22:00,1\n01/02/2026 23:00,1\n{second_day}/2026 00:00,1\n"
    series = read_co2(write(text), ZONE, Hints(date_order=order))
    assert iso(series.starts[0], ZONE) == f"2026-{first_day}T22:00:00+01:00"


def test_hours_may_count_from_one(write):
    text = "Datum;Timme;g/kWh\n" + "".join(f"2026-01-15;{hour};{hour}\n" for hour in range(1, 25))
    assert next(iter(read_co2(write(text), ZoneInfo("UTC")))) == (T0, T0 + HOUR, 1)


def test_flags_settle_column_and_unit_but_never_relabel(write):
    assert list(read_prices(write(AREAS), None, Hints(column="se4")).series.values) == [0.07, 0.08]
    file = read_prices(write(PLAIN.replace("_eur_per_mwh", "")), None, Hints(unit="öre/kWh"))
    assert (file.currency, list(file.series.values)) == ("SEK", [0.505, -0.02])
    for hints, cause in [
        (Hints(unit="SEK/MWh"), "does not go with"),
        (Hints(unit="EUR/kWh"), "does not go with"),
        (Hints(unit="apples"), "not a unit like"),
        (Hints(column="SE1"), "is not among"),
    ]:
        with pytest.raises(BadInput, match=cause):
            read_prices(write(PLAIN), None, hints)


def test_of_one_price_in_two_currencies_the_sites_is_taken_or_else_the_first(write):
    path = write("time_start,time_end,SEK_per_kWh,EUR_per_kWh\n2026-01-15T00:00Z,2026-01-15T01:00Z,1.1,0.1")
    assert read_prices(path, None).currency == "SEK"
    assert list(PriceFileFeed(path, "EUR", None).fetch(T0, T0 + DAY).values) == [0.1]


def test_the_last_summer_row_may_end_an_hour_late(write):
    text = "start,end,g/kWh\n2025-10-26T02:45+02:00,2025-10-26T03:00+01:00,1\n"
    [(start, end, _)] = read_co2(write(text), None)
    assert end - start == 900


@settings(max_examples=150)
@given(
    day=st.sampled_from(["2025-03-29", "2025-10-25", "2025-12-31"]),
    steps=st.sampled_from([[HOUR] * 40, [900] * 140, [HOUR] * 12 + [900] * 100]),
    spelling=st.sampled_from(
        ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M%z"]
    ),
    ends=st.sampled_from(["", "range", "column"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Spotpriser för SE3\r\n\r\n"]),
    order=st.sampled_from([1, -1]),
    chance=st.randoms(use_true_random=False).map(lambda source: Random(source.random())),
)
def test_any_way_of_saving_gives_the_same_prices(
    write, day, steps, spelling, ends, marks, encoding, title, order, chance
):
    edges = accumulate(steps, initial=parse_instant(f"{day}T00:00Z"))
    points = [(start, end, chance.randint(-5000, 300_000)) for start, end in pairwise(edges)]
    separator, decimal = marks

    def row(start, end, hundredths):
        times = [local(time, ZONE).strftime(spelling) for time in ((start, end) if ends else (start,))]
        price = f"{hundredths / 100:.2f}".replace(".", decimal)
        return (" - " if ends == "range" else separator).join(times) + separator + price

    heading = separator.join(["Från", *["Till"] * (ends == "column"), "Pris (öre/kWh)"])
    text = title + "\r\n".join([heading, *(row(*point) for point in points[::order])])
    series = read_prices(write(text.encode(encoding)), ZONE).series
    assert list(series) == [(start, end, hundredths / 10_000) for start, end, hundredths in points]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step_s", [900, HOUR])
def test_row_order_tells_the_repeated_hour_apart(write, order, step_s):
    start = parse_instant("2025-10-26T00:00:00+02:00")
    rows = list(enumerate(range(start, start + 6 * HOUR, step_s)))
    text = "".join(f"{local(time, ZONE):%Y-%m-%d %H:%M},{value}\n" for value, time in rows[::order])
    series = read_co2(write("time,g_per_kwh\n" + text), ZONE)
    assert list(series) == [(time, time + step_s, value) for value, time in rows]


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 60, 120, 135, 150], [60, 60, 15, 15, 15]),
        ([0, 15, 30, 45, 60, 120, 180, 240], [15, 15, 15, 15, 60, 60, 60, 60]),
        ([0, 15, 75, 90], [15, 15, 15, 15]),
        ([0, 120, 180, 600, 615], [60, 60, 60, 15, 15]),
        ([0, 120, 240, 255], [15, 15, 15, 15]),
    ],
)
def test_steps_may_change_and_gaps_stay_gaps(write, minutes, lengths):
    text = "time,g_per_kwh\n" + "".join(f"{iso(T0 + 60 * minute, ZONE)},1\n" for minute in minutes)
    series = read_co2(write(text), None)
    assert list((series.ends - series.starts) // 60) == lengths


def test_an_empty_cell_is_a_gap(write):
    assert list(read_prices(write(PLAIN.replace("50.5", "")), None).series.starts) == [T0 + HOUR]


@settings(max_examples=300)
@given(
    st.sampled_from([PLAIN, AREAS.replace("SE4 Price (EUR)", "Note")]),
    st.integers(0, 160),
    st.integers(0, 5),
    st.text('019,;."\n\t -+:eTZ٣', max_size=5),
)
def test_a_damaged_file_is_read_soundly_or_refused(write, text, at, cut, junk):
    at %= len(text)
    try:
        series = read_prices(write(text[:at] + junk + text[at + cut :]), ZONE).series
    except BadInput as error:
        assert "prices.csv" in str(error)
    else:
        assert all(series.ends[:-1] <= series.starts[1:]) and all(abs(series.values) <= 10)


def test_a_feed_follows_its_file_through_faults(write):
    path = write(PLAIN)
    feed = PriceFileFeed(path, "EUR", ZONE)
    assert list(feed.fetch(T0, T0 + HOUR).values) == [0.0505]
    write(PLAIN.replace("50.5", "?"))
    with pytest.raises(FeedError, match="line 2"):
        feed.fetch(T0, T0 + HOUR)
    path.unlink()
    with pytest.raises(FeedError, match="cannot be read"):
        feed.fetch(T0, T0 + HOUR)
    write(PLAIN.replace("50.5", "70"))
    assert list(feed.fetch(T0, T0 + HOUR).values) == [0.07]


@pytest.mark.parametrize("money", ["sek", "kr"])
def test_another_currency_than_the_sites_is_refused(write, money):
    path = write(PLAIN.replace("eur", money))
    assert len(PriceFileFeed(path, "SEK", ZONE).fetch(T0, T0 + DAY)) == 2
    with pytest.raises(FeedError, match="site's currency is EUR"):
        PriceFileFeed(path, "EUR", ZONE).fetch(T0, T0 + DAY)


def test_co2_is_grams_and_never_negative(write):
    text = PLAIN.replace("price_eur", "kg")
    assert list(Co2FileFeed(write(text.replace("-2", "2")), ZONE).fetch(T0, T0 + DAY).values) == [50.5, 2]
    with pytest.raises(BadInput, match=r"line 3: .*outside 0 to 2000"):
        read_co2(write(text), ZONE)


def test_every_row_of_the_recorded_files_is_read(shared):
    read = {path: read_prices(path, None).series for path in shared.glob("data/prices/*.csv")}
    read |= {path: read_co2(path, None) for path in shared.glob("data/co2/*.csv")}
    assert read
    for path, series in read.items():
        assert len(series) == len(path.read_text().splitlines()) - 1
        assert set(series.ends - series.starts) == {900 if "15min" in path.name else HOUR}


def test_the_exports_equal_the_files_made_from_them(shared):
    exports = shared / "data/exports"
    prices = read_prices(exports / "entsoe_old_SE3_2022.csv", None).series
    assert len(prices) == 8760
    assert list(prices) == list(read_prices(shared / "data/prices/se3_2022.csv", None).series)
    co2 = read_co2(exports / "electricitymaps_SE-SE3_2022_hourly.csv", ZONE)
    assert list(co2) == list(read_co2(shared / "data/co2/se3_2022.csv", None))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("entsoe_old_SE3_2024", 6671),
        ("entsoe_new_FI_2025", 35040),
        ("entsoe_new_DK2_2025_partial", 2567),
        ("elprisetjustnu_SE3_2025_user_log", 15387),
    ],
)
def test_an_export_is_one_unbroken_run_whatever_zone_is_given(shared, name, count):
    series = read_prices(shared / f"data/exports/{name}.csv", ZoneInfo("Asia/Tokyo")).series
    assert len(series) == count and all(series.ends[:-1] == series.starts[1:])
    assert iso(series.starts[0], ZONE).endswith("-01-01T00:00:00+01:00")
