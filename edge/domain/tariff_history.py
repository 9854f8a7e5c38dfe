"""Which tariff and currency held when. The site's file says only what holds now, and may be overwritten."""

from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field

from edge.domain.fields import Model, OnDemand
from edge.domain.job import Job
from edge.domain.tariff import Change, Tariff
from edge.domain.time import Instant, at_wall_time, day_start, local

TARIFF_HISTORY = "tariff_history"  # The key under which it is stored.


class Record(Model):
    """What the site's file said. A new currency holds from `since`, and a new tariff from that day's start.

    `open_jobs` were not in the ledger when the currency changed, so they are priced in the new one.
    """

    since: Instant = Field(ge=0)
    currency: str
    tariff: Annotated[Tariff, OnDemand]
    open_jobs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stretch:
    """A time with one currency. The tariff has a change for each that was recorded."""

    start: Instant
    end: Instant
    currency: str
    tariff: Tariff


class TariffHistory(Model):
    """The records are in time order, and the first also stands for all earlier time."""

    records: tuple[Record, ...] = Field(min_length=1)

    @classmethod
    def of(cls, currency: str, tariff: Tariff) -> "TariffHistory":
        return cls(records=(Record(since=0, currency=currency, tariff=tariff),))

    @property
    def currency(self) -> str:
        return self.records[-1].currency

    @property
    def currency_since(self) -> Instant:
        return self._by_currency()[-1][0].since

    def currency_at(self, time: Instant) -> str:
        return next((one for one in reversed(self.records) if one.since <= time), self.records[0]).currency

    def stretch_start(self, job: Job) -> Instant:
        """Of the stretch whose currency the job is priced in. The ledger prices a job when it has ended."""
        for record, *_ in reversed(self._by_currency()):
            if job.id in record.open_jobs or record.since < (job.finished_at or 0):
                return record.since
        return self.records[0].since

    def updated(
        self, currency: str, tariff: Tariff, now: Instant, zone: ZoneInfo, open_jobs: tuple[str, ...] = ()
    ) -> "TariffHistory":
        """With the site's file as it is now.

        Its tariff holds from today. If it differs from the last one only from the date of a change on, as
        when a change is entered late or put right, it holds from that date.
        """
        last = self.records[-1]
        if currency != last.currency:
            record = Record(since=max(now, last.since), currency=currency, tariff=tariff, open_jobs=open_jobs)
            return TariffHistory(records=(*self.records, record))
        if (day := first_difference(last.tariff, tariff)) is None:
            return self
        since = day_start(now, zone)
        return self.corrected(tariff, since if day == date.min else min(since, at_wall_time(day, 0, zone)))

    def corrected(self, tariff: Tariff, since: Instant) -> "TariffHistory":
        """With that tariff in place of all that was recorded since then in the present currency."""
        *earlier, present = self._by_currency()
        kept = [record for record in present if record.since < since]
        new = Record(since=since, currency=self.currency, tariff=tariff) if kept else present[0]
        records = (*(one for some in earlier for one in some), *kept)
        return TariffHistory(records=(*records, new.model_copy(update={"tariff": tariff})))

    def stretches(self, start: Instant, end: Instant, zone: ZoneInfo) -> list[Stretch]:
        """Those that touch the span, whole. The last one is taken to end with the span."""
        groups = self._by_currency()
        ends = [*(records[0].since for records in groups[1:]), end]
        return [
            Stretch(records[0].since, min(until, end), records[0].currency, _joined(records, zone))
            for records, until in zip(groups, ends, strict=True)
            if records[0].since < end and until > start
        ]

    def _by_currency(self) -> list[list[Record]]:
        return [list(records) for _, records in groupby(self.records, lambda record: record.currency)]


def first_difference(
    one: Tariff, other: Tariff, first_day: date = date.min, last_day: date = date.max
) -> date | None:
    """The first of those days on which the two tariffs have other prices."""
    editions = (*one.editions(first_day, last_day), *other.editions(first_day, last_day))
    days = sorted({max(edition.first_day, first_day) for edition in editions})
    return next((day for day in days if _prices(one.at(day)) != _prices(other.at(day))), None)


def _prices(edition: Tariff) -> dict[str, Any]:
    return edition.model_dump(exclude={"preset", "valid_until", "changes"})


def _joined(records: list[Record], zone: ZoneInfo) -> Tariff:
    if len(records) == 1:
        return records[0].tariff
    editions: dict[date, Tariff] = {}
    for index, record in enumerate(records):
        since = local(record.since, zone).date() if index else date.min
        editions = {day: tariff for day, tariff in editions.items() if day < since}
        editions |= {max(one.first_day, since): one.tariff for one in record.tariff.editions(since)}
    first = editions.pop(date.min)
    changes = [
        Change.model_construct(first_day=day, **{key: value for key, value in tariff if key != "changes"})
        for day, tariff in editions.items()
    ]
    return first.model_copy(update={"changes": tuple(changes)})
