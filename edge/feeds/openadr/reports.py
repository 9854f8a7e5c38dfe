"""The reports that acknowledge limits."""

import hashlib
from collections.abc import Container, Sequence
from typing import Any

from edge.feeds.checks import as_feed_error
from edge.feeds.feed import FeedError
from edge.feeds.http import Unreachable
from edge.feeds.openadr.client import Client
from edge.feeds.openadr.events import ACKNOWLEDGEMENT, Interval
from edge.feeds.openadr.poll import SOURCE, Reading
from edge.feeds.openadr.timeline import parts

MOST_REPORTS = 20  # After one poll.


def fingerprint(interval: Interval) -> str:
    """Changes with the interval's times or values, so that a changed limit is acknowledged anew."""
    return _digest(interval.event.id, interval.id, interval.start, interval.end, interval.values)


def acknowledge(client: Client, reading: Reading, done: Container[str]) -> tuple[set[str], FeedError | None]:
    """Sends what is due. Gives the fingerprints of the intervals that the server took, and the last error."""
    due: dict[str, list[Interval]] = {}
    for one in reading.limit_intervals:
        if one.event.resource and fingerprint(one) not in done and _is_taken_up(one, reading):
            due.setdefault(one.event.id, []).append(one)
    sent, failure = set[str](), None
    for name, intervals in list(due.items())[:MOST_REPORTS]:
        try:
            with as_feed_error(f"{SOURCE}: event {name!r:.40} is followed, but not yet acknowledged"):
                client.send_once(_report(client, intervals))
            sent.update(map(fingerprint, intervals))
        except Unreachable as error:
            return sent, error
        except FeedError as error:
            failure = error
    return sent, failure


def _is_taken_up(interval: Interval, reading: Reading) -> bool:
    """Whether a limit at least as low holds for all that is left of the interval."""
    wanted = parts(interval, reading.start, reading.end)
    covered_s = sum(
        max(min(part.end, held.end) - max(part.start, held.start), 0)
        for part in wanted
        for held in reading.limits_kw
        if held.value <= part.value
    )
    return 0 < covered_s == sum(part.end - part.start for part in wanted)


def _report(client: Client, intervals: Sequence[Interval]) -> dict[str, Any]:
    settings, event = client.settings, intervals[0].event
    answers = [
        {
            "id": one.id,
            "intervalPeriod": {"start": one.start_text, "duration": one.duration_text},
            "payloads": [{"type": ACKNOWLEDGEMENT, "values": [True]}],
        }
        for one in intervals
    ]
    return {
        "programID": settings.program_id,
        "eventID": event.id,
        "clientName": next(iter(settings.names("VEN_NAME")), settings.client_id),
        "reportName": f"acknowledgement-{_digest(event.modified, *map(fingerprint, intervals))}",
        "payloadDescriptors": [{"payloadType": ACKNOWLEDGEMENT}],
        "resources": [
            {
                "resourceName": event.resource,
                "intervalPeriod": answers[0]["intervalPeriod"],
                "intervals": answers,
            }
        ],
    }


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
