"""A month's bill from the stored meter readings, to lay beside the real invoice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from edge.control.inputs.load_history import History
from edge.control.scheduling.situation import Situation
from edge.domain.bill import NOTHING, Bill, Rates
from edge.domain.calendar import Flags
from edge.domain.errors import BadInput
from edge.domain.peaks import PeakMeter
from edge.domain.series import Point, Series
from edge.domain.signals import unit_of
from edge.domain.site import Site
from edge.domain.tariff_history import TariffHistory, first_difference
from edge.domain.time import DAY, HOUR, SLOT, Floats, Grid, Instant, at_wall_time, iso, local, month_start
from edge.feeds.feed import Feed, FeedError
from edge.forecast.arrivals import Arrivals
from edge.reports.bill_lines import Line, bill_lines
from edge.reports.readings import net_kw
from edge.store.store import Store


@dataclass(frozen=True, eq=False)
class Invoice:
    """`site` has the currency and the tariff that held. The arrays have a value for each slot of `grid`.

    `net_kw` is NaN where nothing is stored. Where it is stored but not `measured`, it is from the profiles.
    """

    site: Site
    grid: Grid
    bill: Bill
    lines: list[Line]
    net_kw: Floats
    measured: Flags
    estimated_price_kwh: float
    notes: list[str]

    @property
    def total(self) -> float:
        return self.bill.cost + sum(one.amount * (1 + one.vat) for one in self.lines if one.kind == "fixed")

    @property
    def shares(self) -> dict[str, float]:
        """The shares of the time that are measured, estimated and missing."""
        missing = np.isnan(self.net_kw)
        flags = {"measured": self.measured, "estimated": ~self.measured & ~missing, "missing": missing}
        return {name: float(slots.mean()) for name, slots in flags.items()}

    def is_measured(self, interval: Point) -> bool | None:
        """None for an interval in an earlier month."""
        slots = self.measured[self.grid.touched(interval.start, interval.end)]
        return bool(slots.all()) if interval.end > self.grid.start else None

    def summary(self) -> dict[str, Any]:
        zone = self.site.zone
        return {
            "start": iso(self.grid.start, zone),
            "end": iso(self.grid.end, zone),
            "currency": self.site.currency,
            "lines": [self._line_json(line) for line in self.lines],
            "total": self.total,
            **{f"{name}_share": share for name, share in self.shares.items()},
            "estimated_price_kwh": self.estimated_price_kwh,
            "notes": self.notes,
        }

    def _line_json(self, line: Line) -> dict[str, Any]:
        zone = self.site.zone
        keys = ("kind", "name", "quantity", "unit", "rate", "amount")
        set_by = [
            {"start": iso(one.start, zone), "end": iso(one.end, zone), "kw": one.value}
            | {"measured": self.is_measured(one)}
            for one in line.set_by
        ]
        return {key: getattr(line, key) for key in keys} | ({"set_by": set_by} if line.kind == "peak" else {})


def read_invoices(
    store: Store,
    site: Site,
    history: TariffHistory,
    first_day: date,
    now: Instant,
    own_prices: Sequence[Feed] = (),
) -> list[Invoice]:
    """One for each currency that the month had. `own_prices` fill in where no price is stored."""
    start = at_wall_time(first_day, 0, site.zone)
    month_end = month_start(start, site.zone, 1)
    load_kw = store.load_kw(start, month_end)
    if not len(load_kw):
        if store.archived(f"{first_day:%Y-%m}"):
            cause = f"{first_day:%Y-%m} is kept as totals only, which `laundry report` shows"
            raise BadInput(f"{cause}; its meter readings are no longer stored")
        raise BadInput(f"no meter readings are stored for {first_day:%Y-%m}; see `laundry meter import`")
    end = min(month_end, max(now // SLOT * SLOT, int(load_kw.ends[-1])))
    invoices = []
    for stretch in history.stretches(start, end, site.zone):
        first, last = max(start, stretch.start // SLOT * SLOT), stretch.end // SLOT * SLOT
        if len(load_kw.between(first, last)) and first < last:
            then = replace(site, currency=stretch.currency, tariff=stretch.tariff)
            feeds = own_prices if stretch.currency == site.currency else ()
            invoice = _invoice(store, then, Grid(first, (last - first) // SLOT), stretch.start, feeds)
            invoices.append(replace(invoice, notes=[*invoice.notes, *_tariff_notes(invoice, history)]))
    return invoices


def _invoice(store: Store, site: Site, grid: Grid, currency_since: Instant, feeds: Sequence[Feed]) -> Invoice:
    # An hourly contract's price is the mean of the whole hour, also of the parts outside the grid.
    wider, notes = Grid(grid.start - HOUR, grid.slots + 2 * HOUR // SLOT), []
    known = store.values("prices", unit_of("prices", site.currency), grid.start - 7 * DAY, wider.end)
    for feed in feeds:
        if (gaps := np.isnan(known.at(grid.times()))).any():
            try:
                known = feed.fetch(wider.start, wider.end).updated(known)
            except FeedError as error:
                notes.append(f"The site's own prices could not be read: {error}.")
            if not np.isnan(known.at(grid.times()[gaps])).all():
                notes.append("Prices that are not stored are taken from [prices] in the site's file.")
    outlook = Situation(site, grid.end, known, NOTHING, History(NOTHING, NOTHING, Arrivals())).outlook(wider)
    prices = Series.regular(wider.start, SLOT, outlook.prices)
    since = max(site.tariff.metered_since(grid.start, site.zone), currency_since)
    metered = store.load_kw(since, grid.start)
    rates = Rates.lay(site.tariff, grid, site.zone, prices, metered=metered)

    stored_kw = net_kw(store, grid)
    kw = np.nan_to_num(stored_kw)
    lines = bill_lines(site.tariff, rates, site.zone, prices, metered, kw, site.currency)
    measured = ~np.isnan(store.other_kw(grid.start, grid.end).at(grid.times()))
    estimated = np.isnan(known.at(grid.times())) & _needs_spot(site, grid, kw)
    estimated_kwh = float(np.abs(kw)[estimated].sum()) * grid.slot_hours
    if estimated_kwh:
        notes.append(
            f"{estimated_kwh:.1f} kWh are priced by an estimate, since no spot price in {site.currency} is "
            "stored for their time. Add the prices with `laundry prices import`."
        )
    if any(meter.charge.period == "year" for meter in rates.meters):
        notes.append("A yearly peak is shown with the whole year's charge so far, not with a month's part.")
    rolling = {meter.charge.rule: meter for meter in rates.meters if meter.charge.rolling_months > 1}
    notes += [_rolling_mean(store, site, grid, meter, kw) for meter in rolling.values() if meter.periods]
    if site.simulated:
        notes.append("The readings are simulated.")
    return Invoice(site, grid, rates.bill(kw), lines, stored_kw, measured, estimated_kwh, notes)


def _rolling_mean(store: Store, site: Site, grid: Grid, meter: PeakMeter, net_kw: Floats) -> str:
    """The bill has the month's own peak, which such invoices spread over the months that follow."""
    charge, zone = meter.charge, site.zone
    start = month_start(grid.start, zone)
    metered = store.load_kw(month_start(start, zone, 1 - charge.rolling_months), start)
    past = PeakMeter.lay(charge, site.tariff.at(local(start, zone).date()), Grid(start, 1), zone, metered)
    peaks_kw = [past.peak_kw(period, past.metered_kw) for period in past.periods if not period.days]
    peaks_kw.append(meter.peak_kw(meter.periods[-1], meter.means_kw(np.maximum(net_kw, 0))))
    mean_kw = np.maximum(peaks_kw, charge.minimum_kw).mean()
    return (
        f"The invoice bills the mean of {charge.rolling_months} months' peaks in place of this month's. "
        f"Of the {len(peaks_kw)} with readings, it is {mean_kw:.2f} kW."
    )


def _needs_spot(site: Site, grid: Grid, kw: Floats) -> Flags:
    needs = np.zeros(grid.slots, dtype=bool)
    for start, end, edition in site.tariff.spans(grid.start, grid.end, site.zone):
        slots = grid.touched(start, end)
        buys_at_spot = edition.import_price is None or edition.subsidy is not None
        needs[slots] = np.where(kw[slots] < 0, edition.export_price is None, buys_at_spot)
    return needs


def _tariff_notes(invoice: Invoice, history: TariffHistory) -> list[str]:
    site, grid, notes = invoice.site, invoice.grid, []
    first_day, last_day = (local(time, site.zone).date() for time in (grid.start, grid.end - 1))
    if site.currency != history.currency:
        notes.append(f"The site's currency was {site.currency} then, and is {history.currency} now.")
    elif day := first_difference(site.tariff, history.records[-1].tariff, first_day, last_day):
        notes.append(
            "The tariff that held then is used, and the site's file has another one now. If the old one was "
            f"a typing error, run `laundry tariff correct --from {day}`."
        )
    if (known_until := site.tariff.last_known_day(last_day)) and known_until < last_day:
        notes.append(f"The tariff held until {known_until}, and its prices are also used after that.")
    return notes
