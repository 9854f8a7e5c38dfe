"""The fees, peak charges, power limits and incentives of the grid company and supplier.

See `bill.py` for the calculation.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from edge.domain.calendar import Calendar, When, holidays_of
from edge.domain.fields import Date, Fee, Kw, Model, Money, Time
from edge.domain.presets import PRESETS
from edge.domain.time import Floats, Instant, at_wall_time, day_start, local, month_start

MOST_CHANGES = 100
_MOST_CHARGES = 200
_ONE_DAY = timedelta(days=1)


class EnergyBand(When):
    """At these times, this fee stands in place of the tariff's `energy_fee`."""

    fee: Money


class Reduction(When):
    """At these times, power counts towards the peak with this weight."""

    weight: float = Field(ge=0, le=1)


class Step(Model):
    from_kw: Kw
    fee: Fee


class PeakCharge(When):
    """A charge on the mean or the lowest of the period's `top` highest days, each at its top interval.

    With `rolling_months`, an invoice has the mean of that many months' peaks. Those invoices together
    charge each month's peak exactly once, so a plan's cost is the same as without it.
    """

    period: Literal["day", "month", "year"]
    interval_minutes: Literal[5, 10, 15, 30, 60] = 60
    top: int = Field(default=1, ge=1, le=31)
    billed: Literal["mean", "lowest"] = "mean"
    rolling_months: int = Field(default=1, ge=1, le=12)
    reduced: Reduction | None = None
    minimum_kw: Kw = 0
    fee_per_kw: Fee | None = None
    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=50)] | None = None

    @property
    def rule(self) -> "PeakCharge":
        """How it measures its peak, with no price."""
        return self.model_copy(
            update={"fee_per_kw": None, "steps": None, "minimum_kw": 0, "rolling_months": 1}
        )

    def period_start(self, instant: Instant, zone: ZoneInfo, later: int = 0) -> Instant:
        """When the billing period of that instant begins, or the one that many periods later."""
        if self.period == "year":
            return month_start(instant, zone, 1 - local(instant, zone).month + 12 * later)
        return (month_start if self.period == "month" else day_start)(instant, zone, later)

    def weights(self, calendar: Calendar) -> Floats:
        """How much the power at each time counts towards the peak."""
        weights = self.covers(calendar).astype(float)
        if self.reduced:
            weights[self.reduced.covers(calendar)] *= self.reduced.weight
        return weights

    def fee(self, peak_kw: Floats) -> Floats:
        billed_kw = np.maximum(peak_kw, self.minimum_kw)
        if self.steps is None:
            return billed_kw * (self.fee_per_kw or 0.0)
        reached = np.searchsorted([step.from_kw for step in self.steps], billed_kw + 1e-9, side="right")
        return np.array([0.0, *(step.fee for step in self.steps)])[reached]

    def slope(self, peak_kw: float) -> float:
        """The cost of one more kW near that peak.

        A stepped fee's next rise is spread over the kW up to it.
        """
        if self.steps is None:
            return self.fee_per_kw or 0.0
        steps = [Step(from_kw=0, fee=0), *self.steps]
        upper = min(sum(step.from_kw <= peak_kw for step in steps), len(steps) - 1)
        width_kw = steps[upper].from_kw - steps[upper - 1].from_kw
        return (steps[upper].fee - steps[upper - 1].fee) / width_kw if width_kw else 0.0

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if (self.fee_per_kw is None) == (self.steps is None):
            raise ValueError("give either fee_per_kw or steps")
        if self.period == "day" and self.top > 1:
            raise ValueError("top counts days, so it needs period = month or year")
        if self.rolling_months > 1 and (self.period != "month" or self.steps):
            raise ValueError("rolling_months needs period = month and fee_per_kw")
        steps = self.steps or ()
        if any(a.from_kw >= b.from_kw or a.fee > b.fee for a, b in pairwise(steps)):
            raise ValueError("steps must rise in from_kw, and must not fall in fee")
        return self


class Subsidy(Model):
    """That share of the spot price above that level is paid back, before VAT."""

    above: Money
    share: float = Field(ge=0, le=1)


def _none_for_spot(value: Any) -> Any:
    """TOML has no null, and a change must be able to end a fixed price."""
    return None if value == "spot" else value


FixedPrice = Annotated[Money | None, BeforeValidator(_none_for_spot)]


class _Terms(Model):
    """The keys that a tariff and its changes share."""

    preset: str | None = None
    valid_until: Date | None = None
    fixed_fee_per_year: Fee = 0
    import_price: FixedPrice = None
    spot_factor: float = Field(default=1, ge=0, le=10)
    markup: Money = 0
    subsidy: Subsidy | None = None
    energy_fee: Money = 0
    energy_bands: tuple[EnergyBand, ...] = Field(default=(), max_length=50)
    energy_tax: Money = 0
    export_price: FixedPrice = None
    export_premium: Money = 0
    vat: float = Field(default=0, ge=0, le=1)
    spot_minutes: Literal[15, 60] | None = None
    peaks: tuple[PeakCharge, ...] = Field(default=(), max_length=24)
    holidays: str | None = None

    @model_validator(mode="after")
    def _preset_is_known(self) -> Self:
        if self.preset is not None and self.preset not in PRESETS:
            raise ValueError(f"preset {self.preset!r:.60} is not one of {', '.join(PRESETS)}")
        return self


class Change(_Terms):
    """The keys that it gives replace the tariff's, from that day's local midnight."""

    first_day: Date = Field(alias="from")

    @property
    def given(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _Terms.model_fields if key in self.model_fields_set}

    @model_serializer(mode="wrap")
    def _only_what_is_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        keys, given = dump(self), self.given
        return {"from": keys.get("first_day") or keys["from"]} | {k: v for k, v in keys.items() if k in given}


class Edition(NamedTuple):
    """A tariff with no changes, and its days. The first begins on `date.min`, the last ends on `date.max`."""

    first_day: date
    last_day: date
    tariff: "Tariff"


class Tariff(_Terms):
    """Figures are without VAT, which is added to all that is bought. Given keys override the preset.

    The attributes are those before any of the `changes`. For what holds on a day, use `at`.
    """

    changes: tuple[Change, ...] = Field(default=(), max_length=MOST_CHANGES)

    def at(self, day: date) -> "Tariff":
        """The tariff that holds on that day of the site's calendar. It has no changes."""
        return self.editions(day, day)[0].tariff

    def editions(self, first_day: date = date.min, last_day: date = date.max) -> list[Edition]:
        """Those that hold on any of these days, in order."""
        editions, since = [], date.min
        tariff = self.model_copy(update={"changes": ()}) if self.changes else self
        for change in sorted(self.changes, key=lambda one: one.first_day):
            if change.first_day > since:
                editions.append(Edition(since, change.first_day - _ONE_DAY, tariff))
            since, tariff = change.first_day, tariff.model_copy(update=change.given)
        editions.append(Edition(since, date.max, tariff))
        return [one for one in editions if one.first_day <= last_day and one.last_day >= first_day]

    def spans(self, start: Instant, end: Instant, zone: ZoneInfo) -> list[tuple[Instant, Instant, "Tariff"]]:
        """That time cut where the tariff changes, with what holds in each part."""
        editions = self.editions(local(start, zone).date(), local(max(start, end - 1), zone).date())
        edges = [start, *(at_wall_time(one.first_day, 0, zone) for one in editions[1:]), end]
        return [(*span, one.tariff) for span, one in zip(pairwise(edges), editions, strict=True)]

    def last_known_day(self, today: date) -> date | None:
        """The day after which the tariff runs out, which may have passed. None if no end is known.

        It is `valid_until`, or else the preset's last day. A change from a later day renews the tariff.
        """
        for first_day, last_day, tariff in self.editions(today):
            ends = tariff.valid_until, PRESETS[tariff.preset].last_day if tariff.preset else None
            end = next((day for day in ends if day and day >= first_day), None)
            if end and end < last_day:
                return end
        return None

    @property
    def all_peaks(self) -> tuple[PeakCharge, ...]:
        """The peak charges of every edition."""
        return self.peaks + tuple(charge for change in self.changes for charge in change.peaks)

    @property
    def adds_vat(self) -> bool:
        """Whether any edition does."""
        return any(terms.vat for terms in (self, *self.changes))

    @property
    def has_yearly_peak(self) -> bool:
        return any(charge.period == "year" for charge in self.all_peaks)

    def metered_since(self, instant: Instant, zone: ZoneInfo) -> Instant:
        """When the longest billing period that runs at that instant began: the month, or else the year."""
        return min([month_start(instant, zone), *(one.period_start(instant, zone) for one in self.all_peaks)])

    def check_currency(self, currency: str) -> None:
        for terms in (self, *self.changes):
            if terms.preset and (own := PRESETS[terms.preset].currency) != currency:
                raise ValueError(f"tariff.preset: {terms.preset} is in {own}, but the currency is {currency}")

    @model_validator(mode="wrap")
    @classmethod
    def _with_presets(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        own = {key: value for key, value in given.items() if key != "changes"}
        first = _over_preset(own, date.min)
        tariff = validate(first | given)
        if tariff.changes or (tariff.preset and PRESETS[tariff.preset].changes):
            tariff = validate(first | {"changes": list(_all_changes(own, tariff.changes))})
        if len(tariff.all_peaks) > _MOST_CHARGES:
            raise ValueError(f"changes: have more than the limit of {_MOST_CHARGES} peak charges in all")
        for first_day, _, edition in tariff.editions():
            edition._check("" if first_day == date.min else f"from {first_day}: ")
        return tariff

    def _check(self, when: str) -> None:
        rules = [*self.energy_bands, *self.peaks, *(peak.reduced for peak in self.peaks if peak.reduced)]
        if self.holidays is not None:
            # A preset's country needs no check, which saves the memory of loading the holiday calendars.
            if not (self.preset and PRESETS[self.preset].settings.get("holidays") == self.holidays):
                holidays_of(self.holidays, 2026)
        elif any(rule.except_holidays for rule in rules):
            raise ValueError(f'{when}except_holidays needs the country, such as holidays = "SE"')


def _over_preset(own: dict[str, Any], day: date) -> dict[str, Any]:
    """A site's own keys, and the others as its preset has them on that day."""
    name = own.get("preset")
    return (PRESETS[name].at(day) if isinstance(name, str) and name in PRESETS else {}) | own


def _all_changes(own: dict[str, Any], changes: Sequence[Change]) -> Iterator[dict[str, Any]]:
    """A site's changes, merged with those of its presets. A key that the site has given always wins."""
    by_day: dict[date, dict[str, Any]] = {}
    for change in changes:
        keys = by_day.setdefault(change.first_day, {})
        if twice := sorted(keys.keys() & change.given.keys()):
            raise ValueError(f"changes: {twice[0]} is given twice from {change.first_day}")
        if change.valid_until and change.valid_until < change.first_day:
            raise ValueError(f"changes: valid_until {change.valid_until} is before from {change.first_day}")
        keys |= change.given
    names = {own.get("preset"), *(change.preset for change in changes)}
    before = _over_preset(own, date.min)
    for day in sorted({*by_day, *(day for name in names if name for day in PRESETS[name].changes)}):
        own = own | by_day.get(day, {})
        after = {key: _Terms.model_fields[key].default for key in before} | _over_preset(own, day)
        keys = {key: value for key, value in after.items() if key not in before or value != before[key]}
        if keys or day in by_day:
            yield {"from": day} | keys | by_day.get(day, {})
        before = after


class Span(Model):
    start: Time
    end: Time

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be later than start")
        return self


class Limit(Span):
    """A cap on the meter's power. A `fuse` holds even if jobs end late; a `request` yields to deadlines."""

    kw: Kw
    kind: Literal["fuse", "request"] | None = None


class Incentive(Span):
    """Taken off the price of each kWh bought. A negative one is a surcharge."""

    per_kwh: Money
