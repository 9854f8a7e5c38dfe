from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.errors import BadInput
from edge.domain.time import DAY, HOUR, iso, local, parse_instant
from edge.feeds.feed import FeedError
from edge.feeds.file import Co2FileFeed, PriceFileFeed, read_co2, read_prices

ZONE = ZoneInfo("Europe/Stockholm")
T0 = parse_instant("2026-01-15T00:00:00Z")
PLAIN = "time,price_eur_per_mwh\n2026-01-15T00:00:00Z,50.5\n2026-01-15T01:00:00Z,-2\n"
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
        (PLAIN.replace("time", "time_end"), "no heading"),
        (PLAIN.replace("_eur_per_mwh", ""), "line 1: .*price_eur_per_mwh"),
        (PLAIN.replace("eur", "pence"), "line 1: .*known unit"),
        (PLAIN.replace("mwh", "mwh,sek/kwh"), "line 1: has several"),
        (PLAIN.replace("mwh", "kwh"), "line 2: .*outside -10 to 10"),
        (PLAIN.replace("50.5", "NaN"), "line 2: .*not a number"),
        (PLAIN.replace("50.5", "1e999"), "line 2: .*outside"),
        (PLAIN.replace("50.5", "50,5"), "line 2: has 3 cells"),
        (SWEDISH.replace("50,5", "1,234"), "line 2: .*two ways"),
        (SWEDISH.replace("-2", "2.5"), "line 3: .*decimal mark"),
        (PLAIN.replace("T01", "T00"), "line 3: .*same time as line 2"),
        (PLAIN.replace("T01:00", "T00:07"), "line 3: is 7 minutes"),
        (PLAIN.replace("15T01", "16T00"), "an hour apart"),
        (PLAIN.replace("2026-01-15", "01/02/2026"), "line 2: .*not a time"),
        (PLAIN.replace("2026-01-15T01:00:00Z", "2026-03-29 02:00"), "line 3: .*does not exist"),
        (PLAIN.replace("2026-01-15T01:00:00Z", "2026-10-25 02:00"), "line 3: .*comes twice"),
    ],
)
def test_doubt_is_refused_with_place_and_cause(write, content, message):
    with pytest.raises(BadInput, match=f"prices.csv: .*{message}"):
        read_prices(write(content), ZONE)


def test_local_times_need_a_zone(write):
    with pytest.raises(BadInput, match=r"line 2: .*no UTC offset"):
        read_prices(write(PLAIN.replace("Z", "")), None)


def test_a_file_over_the_limit_is_refused(write):
    with pytest.raises(BadInput, match="limit of 10 MB"):
        read_prices(write(PLAIN + " " * 10_000_000), None)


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


@given(st.integers(0, len(PLAIN)), st.integers(0, 5), st.text('019,;."\n\t -+:eTZ٣', max_size=5))
def test_a_damaged_file_is_read_soundly_or_refused(write, at, cut, junk):
    try:
        series = read_prices(write(PLAIN[:at] + junk + PLAIN[at + cut :]), ZONE).series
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
