"""The bill of `edge.domain.bill`, taken apart into the lines of an invoice.

They add up to that bill, except that the fixed fee goes by calendar days here, and by hours there.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.bill import PriceParts, Rates
from edge.domain.calendar import Calendar, When
from edge.domain.peaks import PeakMeter, Period
from edge.domain.series import Point, Series
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, HOUR, MINUTE, Floats, Grid, Instant, local

Kind = Literal["energy", "markup", "subsidy", "fee", "tax", "peak", "fixed", "export", "vat"]

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DATE_UNITS = {"day": "D", "month": "M", "year": "Y"}


@dataclass(frozen=True)
class Line:
    """`amount` is without VAT, which is added at the rate `vat` on a line of its own.

    `set_by` has the intervals that set a peak, each with the power that counted.
    """

    kind: Kind
    name: str
    quantity: float
    unit: str
    amount: float
    vat: float
    set_by: tuple[Point, ...] = ()

    @property
    def rate(self) -> float:
        """The mean, for a price that varies."""
        return self.amount / self.quantity if self.quantity else 0.0


def bill_lines(
    tariff: Tariff, rates: Rates, zone: ZoneInfo, prices: Series, metered: Series, net_kw: Floats, money: str
) -> list[Line]:
    """`rates` are laid from that tariff, those prices and the load that was `metered` before their grid."""
    grid, dated = rates.grid, []
    for start, end, edition in tariff.spans(grid.start, grid.end, zone):
        slots = slice(grid.ceil(start), grid.ceil(end))
        part = Grid(grid.time(slots.start), slots.stop - slots.start, grid.slot_s)
        # Subtracting local times counts a day of 23 or 25 hours as one day.
        days = (local(end, zone) - local(start, zone)).total_seconds() / DAY
        fixed = Line("fixed", "Fixed fee", days, "days", edition.fixed_fee_per_year * days / 365, edition.vat)
        dated += [(start, line) for line in (*_by_kwh(edition, part, zone, prices, net_kw[slots]), fixed)]
    lines = _joined([(start, line) for start, line in dated if line.amount or line.kind == "energy"], zone)
    for meter in rates.meters:
        lines += _peaks(meter, grid, np.maximum(net_kw, 0), _earlier(meter, metered, zone))
    taxed: dict[float, float] = defaultdict(float)
    for line in lines:
        taxed[round(line.vat, 9)] += line.amount
    lines += [
        Line("vat", f"VAT {vat * 100:g} %", base, money, base * vat, 0) for vat, base in taxed.items() if vat
    ]
    return sorted(lines, key=lambda line: get_args(Kind).index(line.kind))


def _by_kwh(edition: Tariff, grid: Grid, zone: ZoneInfo, prices: Series, net_kw: Floats) -> Iterator[Line]:
    times = grid.times()
    parts, calendar = PriceParts.of(edition, times, zone, prices), Calendar(times, zone, edition.holidays)
    bought_kwh, sold_kwh = (np.maximum(kw, 0) * grid.slot_hours for kw in (net_kw, -net_kw))

    def line(kind: Kind, name: str, kwh: Floats, per_kwh: Floats | float, vat: float = edition.vat) -> Line:
        return Line(kind, name, float(kwh.sum()), "kWh", float((kwh * per_kwh).sum()), vat)

    supply = "spot price" if edition.import_price is None else "fixed price"
    yield line("energy", f"Energy, {supply}", bought_kwh, parts.supply)
    yield line("markup", "Markup", bought_kwh, parts.markup)
    yield line("subsidy", "Subsidy", bought_kwh * (parts.subsidy > 0), -parts.subsidy)
    left_kwh = bought_kwh
    for band in edition.energy_bands:
        in_band = band.covers(calendar)
        yield line("fee", f"Energy fee, {_times(band) or 'all hours'}", left_kwh * in_band, parts.fee)
        left_kwh = left_kwh * ~in_band
    yield line("fee", "Energy fee" + (", other times" if edition.energy_bands else ""), left_kwh, parts.fee)
    yield line("tax", "Energy tax", bought_kwh, parts.tax)
    yield line("export", "Export", sold_kwh, -parts.export, vat=0)


def _joined(dated: list[tuple[Instant, Line]], zone: ZoneInfo) -> list[Line]:
    """A change of the tariff splits only the lines whose rate it changes. Each part then has its date."""
    by_name: dict[str, list[tuple[Instant, Line]]] = defaultdict(list)
    for start, line in dated:
        parts = by_name[line.name]
        if parts and _is_same_price(before := parts[-1][1], line):
            quantity, amount = before.quantity + line.quantity, before.amount + line.amount
            parts[-1] = parts[-1][0], replace(before, quantity=quantity, amount=amount)
        else:
            parts.append((start, line))
    return [
        replace(line, name=f"{line.name}, from {local(start, zone).date()}") if len(parts) > 1 else line
        for parts in by_name.values()
        for start, line in parts
    ]


def _is_same_price(one: Line, other: Line) -> bool:
    follows_spot = one.kind in ("subsidy", "export") or one.name.endswith("spot price")
    return one.vat == other.vat and (follows_spot or abs(one.rate - other.rate) < 1e-9)


def _peaks(meter: PeakMeter, grid: Grid, bought_kw: Floats, earlier: Series) -> Iterator[Line]:
    charge, means_kw = meter.charge, meter.means_kw(bought_kw)
    for period in meter.periods:
        peak_kw = meter.peak_kw(period, means_kw)
        amount = period.share * float(charge.fee(peak_kw))
        if not amount and charge.period == "day":
            continue
        billed = "lowest" if charge.billed == "lowest" else "mean"
        words = [
            f"Peak of {np.array(period.number).astype(f'M8[{_DATE_UNITS[charge.period]}]')}",
            _times(charge),
            f"{billed} of top {charge.top} days" if charge.top > 1 else "",
            f"at least {charge.minimum_kw:g} kW" if peak_kw < charge.minimum_kw else "",
            "in steps" if charge.steps else "",
            f"for {period.share:.0%} of the days" if period.share < 1 else "",
        ]
        days = sorted(_day_peaks(meter, period, grid, means_kw, earlier), key=lambda day: -day.value)
        set_by = tuple(day for day in days[: charge.top] if day.value > 0)
        billed_kw = max(float(peak_kw), charge.minimum_kw)
        yield Line("peak", ", ".join(filter(None, words)), billed_kw, "kW", amount, meter.factor - 1, set_by)


def _day_peaks(
    meter: PeakMeter, period: Period, grid: Grid, means_kw: Floats, earlier: Series
) -> Iterator[Point]:
    """The highest interval of each of the period's days."""
    width_s = meter.charge.interval_minutes * MINUTE
    for day in period.days:
        row = day.rows.start + int(means_kw[day.rows].round(9).argmax())
        if len(slots := np.flatnonzero((meter.row_of_slot == row) & (meter.share_of_slot > 0))):
            start = grid.time(int(slots[0])) // width_s * width_s
            yield Point(start, start + width_s, float(means_kw[row]))
    # The meter keeps only the power of a yearly peak's days in earlier months, so their times are looked up.
    for kw in sorted(period.past_kw)[-meter.charge.top :]:
        if found := next(iter(earlier.where(np.isclose(earlier.values, kw, rtol=1e-9))), None):
            earlier = earlier.where(np.abs(earlier.starts - found.start) >= DAY // 2)
            yield found


def _earlier(meter: PeakMeter, metered: Series, zone: ZoneInfo) -> Series:
    """The power that counted in each of the charge's intervals before the grid."""
    if not len(metered):
        return metered
    width_s = meter.charge.interval_minutes * MINUTE
    edges = np.arange(metered.starts[0] // width_s * width_s, metered.ends[-1] + width_s, width_s)
    weights = meter.charge.weights(Calendar(edges[:-1], zone, meter.holidays))
    return Series(edges[:-1], edges[1:], weights * metered.totals(edges) * HOUR / width_s)


def _times(when: When) -> str:
    """Like "06:00-22:00 Mon-Fri except holidays". It is empty for a rule that holds at all hours."""
    words = []
    if when.hours != (0, 24 * 60):
        words.append("-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in when.hours))
    if when.weekdays:
        names = [_WEEKDAYS[day - 1] for day in sorted(set(when.weekdays))]
        is_unbroken = max(when.weekdays) - min(when.weekdays) + 1 == len(names) > 2
        words.append(f"{names[0]}-{names[-1]}" if is_unbroken else "/".join(names))
    return " ".join([*words, "except holidays"] if when.except_holidays else words)
