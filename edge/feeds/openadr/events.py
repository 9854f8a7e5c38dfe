"""Reads the server's events into intervals of limits and prices. A bad event does not spoil the others."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from edge.domain.time import DAY, Instant
from edge.feeds.checks import MALFORMED
from edge.feeds.openadr.periods import Period, Unreadable, periods
from edge.feeds.openadr.settings import OpenAdrSettings
from edge.tables.units import most_per_kwh

ACKNOWLEDGEMENT = "POWER_LIMIT_ACKNOWLEDGEMENT"
MOST_VALUES = 5000
_LIMITS, _PRICES = ("IMPORT_CAPACITY_LIMIT", "CONSUMPTION_POWER_LIMIT"), ("PRICE",)
_KW_PER_UNIT = {"W": 0.001, "KW": 1.0, "MW": 1000.0}
_KWH_PER_UNIT = {"KWH": 1.0, "MWH": 1000.0}
_MOST_KW = 1e6

Json = Mapping[str, Any]


@dataclass(frozen=True)
class Event:
    """What an interval needs to know of its event. `resource` is set if it asks for an acknowledgement."""

    id: str
    priority: int | None
    modified: str
    resource: str | None


@dataclass(frozen=True)
class Interval:
    """`values` are in kW, or are prices per kWh. They share the time equally."""

    event: Event
    id: int
    start: Instant
    end: Instant
    values: tuple[float, ...]
    start_text: str
    duration_text: str


class EventReader:
    """Collects the intervals that are for this site and end after `since`.

    `program_descriptors` fetches the units that hold where an event states none.
    `unreadable` has the ids of the events whose limits, if they have any, could not be read.
    """

    def __init__(
        self,
        settings: OpenAdrSettings,
        currency: str,
        since: Instant,
        program_descriptors: Callable[[], Sequence[Json]],
    ) -> None:
        self._settings, self._currency, self._since = settings, currency, since
        self._program_descriptors = program_descriptors
        self._counts = {_LIMITS: 0, _PRICES: 0}
        self.limits: list[Interval] = []
        self.prices: list[Interval] = []
        self.unreadable: set[str] = set()
        self.problems: list[str] = []

    def read(self, event: Json) -> None:
        name = str(event["id"])
        self.unreadable.add(name)
        with self._noting_problems(name):
            coming = self._coming(event)
            with self._noting_problems(name):  # A price in another currency must not cost the limits.
                self.prices += self._intervals(event, coming, _PRICES, self._per_kwh)
            self.limits += self._intervals(event, coming, _LIMITS, self._kw)
            self.unreadable.discard(name)
            types = {payload["type"] for interval, _ in coming for payload in interval["payloads"]}
            if types and types.isdisjoint(_LIMITS + _PRICES):
                raise Unreadable(f"has neither a limit nor a price, but {min(types)!r:.40}")

    @contextmanager
    def _noting_problems(self, name: str) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            self.problems.append(f"event {name!r:.40} {error}")
        except MALFORMED:
            self.problems.append(f"event {name!r:.40} is not in the form of OpenADR 3.0.1")

    def _coming(self, event: Json) -> list[tuple[Json, Period]]:
        targets = _targets(event)
        ours = {kind: set(names) for kind in targets if (names := self._settings.names(kind))}
        is_for_others = any(names.isdisjoint(targets[kind]) for kind, names in ours.items())
        if is_for_others or str(event["programID"]) != self._settings.program_id:
            return []
        timed = list(periods(event))
        if any(one.start == one.end and one.end.timestamp() > self._since - DAY for _, one in timed):
            self.problems.append(f"event {event['id']!r:.40} has an interval of no length, which is left out")
        coming = [
            pair for pair in timed if pair[1].end.timestamp() > max(self._since, pair[1].start.timestamp())
        ]
        if coming and (unknown := sorted(targets.keys() - ours.keys())):
            raise Unreadable(
                f"is for the {unknown[0]!r:.40} {min(targets[unknown[0]])!r:.40}; "
                "add this site's name of that type to targets"
            )
        return coming

    def _intervals(
        self,
        event: Json,
        coming: Iterable[tuple[Json, Period]],
        types: tuple[str, ...],
        convert: Callable[[float, Json], float],
    ) -> list[Interval]:
        found, about, count = [], self._about(event), self._counts[types]
        for interval, period in coming:
            for payload in (one for one in interval["payloads"] if one["type"] in types):
                if (count := count + len(payload["values"])) > MOST_VALUES:
                    raise Unreadable(f"is left out, since at most {MOST_VALUES} values to come are read")
                descriptor = self._descriptor(event, payload["type"])
                values = tuple(convert(value, descriptor) for value in _numbers(payload["values"]))
                start, end = int(period.start.timestamp()), int(period.end.timestamp())
                texts = period.start.isoformat(), period.duration
                found.append(Interval(about, int(interval["id"]), start, end, values, *texts))
        self._counts[types] = count
        return found

    def _about(self, event: Json) -> Event:
        resource = None
        if any(one["payloadType"] == ACKNOWLEDGEMENT for one in event.get("reportDescriptors") or ()):
            ours, named = self._settings.names("RESOURCE_NAME"), _targets(event).get("RESOURCE_NAME")
            resource = next((one for one in ours if not named or one in named), "AGGREGATED_REPORT")
        priority = None if event.get("priority") is None else int(event["priority"])
        modified = event.get("modificationDateTime") or event.get("createdDateTime") or ""
        return Event(str(event["id"]), priority, str(modified), resource)

    def _descriptor(self, event: Json, payload_type: str) -> Json:
        def stated(descriptors: Iterable[Json]) -> Json:
            matching = (one for one in descriptors if one["payloadType"] == payload_type)
            return {key: value for one in matching for key, value in one.items() if value}

        own = stated(event.get("payloadDescriptors") or ())
        if "units" in own and ("currency" in own or payload_type in _LIMITS):
            return own
        return {**stated(self._program_descriptors()), **own}

    def _kw(self, value: float, descriptor: Json) -> float:
        kw = value * _KW_PER_UNIT[_choice(descriptor, "units", _KW_PER_UNIT, "limit")]
        if not 0 <= kw <= _MOST_KW:
            raise Unreadable(f"has a limit of {kw:g} kW, which cannot be right")
        return round(abs(kw), 6)

    def _per_kwh(self, value: float, descriptor: Json) -> float:
        _choice(descriptor, "currency", [self._currency], "price")
        per_kwh = value / _KWH_PER_UNIT[_choice(descriptor, "units", _KWH_PER_UNIT, "price")]
        if not abs(per_kwh) <= most_per_kwh(self._currency):
            raise Unreadable(f"has a price of {per_kwh:g} {self._currency}/kWh, which cannot be right")
        return per_kwh


def _targets(event: Json) -> dict[str, set[str]]:
    """The names that the event is for, by type. Some servers write a name as a number."""
    found: dict[str, set[str]] = {}
    for target in event.get("targets") or ():
        for name in target["values"]:
            found.setdefault(target["type"], set()).add(str(name))
    return found


def _numbers(values: Sequence[Any]) -> Sequence[float]:
    if not values or any(type(value) not in (int, float) for value in values):
        raise Unreadable("has a value that is not a number")
    return values


def _choice(descriptor: Json, key: str, known: Iterable[str], what: str) -> str:
    if (given := str(descriptor.get(key, "")).upper()) not in known:
        stated = f"the {key} {given!r:.20}" if given else f"no {key}"
        raise Unreadable(f"has a {what} with {stated}, and not {' or '.join(known)}")
    return given
