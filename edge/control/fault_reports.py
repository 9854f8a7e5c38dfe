"""Keeps the list of reported faults. It has one entry for each machine and choice, so it stays short."""

from dataclasses import replace

from edge.control.commands import ClearReport, ReportFault
from edge.control.state import RoomState
from edge.domain.fault_report import FaultReport
from edge.domain.job import Event
from edge.domain.time import Instant


def add_report(room: RoomState, command: ReportFault, now: Instant) -> None:
    reports = {(one.machine, one.choice): one for one in room.reports}
    known = reports.get(key := (command.machine, command.choice))
    reports[key] = replace(known, count=known.count + 1) if known else FaultReport(*key, now)
    room.put_reports(tuple(reports.values()))
    room.record(Event(now, "reported", command.machine, detail=command.choice))


def clear_report(room: RoomState, command: ClearReport, now: Instant) -> None:
    """A report that is gone already, as after a double click, is no error."""
    left = tuple(
        one for one in room.reports if (one.machine, one.choice) != (command.machine, command.choice)
    )
    if left != room.reports:
        room.put_reports(left)
        room.record(Event(now, "seen-to", command.machine, detail=command.choice))
