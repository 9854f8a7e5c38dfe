"""Handles commands from the broker.

Each is answered on the `reply` topic, without blocking the MQTT thread.
"""

import json
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeAlias

from pydantic import Field

from edge.control.api_json import (
    OFFERS_KEYS,
    ORDER_KEYS,
    WISH_KEYS,
    Joining,
    checked,
    offers_json,
    outcome_json,
    read_json,
    read_limit_or_incentive,
    read_untimed_wish,
    read_wish,
    ticket_json,
)
from edge.control.command_queue import CommandQueue
from edge.control.commands import (
    Command,
    Empty,
    Impose,
    JoinQueue,
    LeaveQueue,
    Lift,
    Name,
    Request,
    Start,
    Wish,
)
from edge.control.snapshot import MachineView, Snapshot
from edge.domain.errors import BadInput, Conflict, NotFound, Refused, Unavailable
from edge.domain.fields import Model, Time
from edge.domain.job import Job
from edge.domain.orders import order_id
from edge.domain.queue import Ticket
from edge.domain.time import Instant
from edge.rate_limit import RateLimiter
from firmware_bridge.broker import MOST_PAYLOAD_BYTES, Link, Message

# Commands allowed at once, before the limit of one a second. Few enough that MQTT cannot fill the
# command queue in the time that it takes to notice a stalled loop.
BURST = 40
_TIMEOUT_S = 10
_MOST_REMEMBERED = 1000
_MOST_ID_CHARACTERS = 100
_ORIGIN = "mqtt"
_KEYS = {
    "request": WISH_KEYS,
    "limit": ORDER_KEYS,
    "lift": "id",
    "start": "job, or with nothing",
    "offers": OFFERS_KEYS,
    "join": "kind",
    "leave": "number",
    "emptied": "nothing",
}

Outcome: TypeAlias = Future[dict[str, Any]]


class _Expiry(Model):
    expires: Time | None


class _Start(Model):
    job: Name | None = None


class _Lift(Model):
    id: Name


class _Leave(Model):
    number: int = Field(ge=1, le=99, strict=True)


class Inbox:
    def __init__(self, link: Link, command_queue: CommandQueue, root: str) -> None:
        self._link, self._command_queue, self._root = link, command_queue, root
        self._outcomes: dict[tuple[str, str], Outcome] = {}
        self._limiter = RateLimiter(60, time.monotonic, BURST)
        self._offerer = ThreadPoolExecutor(1, "offers")  # Offers take too long for the MQTT thread.
        for topic in (
            "request",
            "offers",
            "limit",
            "lift",
            "queue/join",
            "queue/leave",
            "machines/+/start",
            "machines/+/emptied",
        ):
            link.subscribe(f"{root}/{topic}", self._on_message, commands=True)

    def _on_message(self, message: Message) -> None:
        if message.retained:
            return
        request_id = None
        try:
            body = _body(message)
            request_id = _request_id(body.pop("request_id", None), message.topic.endswith("/request"))
            outcome = self._execute_once(message.topic, request_id, body)
        except (BadInput, Unavailable) as error:
            self._reply(request_id, {"error": str(error)})
        else:
            outcome.add_done_callback(lambda done: self._reply(request_id, _answer(done)))

    def _execute_once(self, topic: str, request_id: str | None, body: dict[str, Any]) -> Outcome:
        """A repeated request_id gets its first outcome again.

        That includes a refusal, or a repeat could start whatever is in the drum by then.
        """
        if request_id is None:
            return self._execute(topic, request_id, body)
        known = self._outcomes.get((topic, request_id))
        if known is None or (known.done() and isinstance(known.exception(), Unavailable)):
            known = self._outcomes[topic, request_id] = self._execute(topic, request_id, body)
            if len(self._outcomes) > _MOST_REMEMBERED:
                del self._outcomes[next(iter(self._outcomes))]
        return known

    def _execute(self, topic: str, request_id: str | None, body: dict[str, Any]) -> Outcome:
        snapshot, outcome = self._command_queue.snapshot, Outcome()
        expires = checked(_Expiry, {"expires": body.pop("expires", None)}).expires
        try:
            command = _command(topic, request_id, body, snapshot)
            timeout_s = _timeout_s(expires, snapshot)
            reply = self._submit(command)
        except Refused as refusal:
            outcome.set_exception(refusal.with_traceback(None))  # A traceback keeps the snapshot alive.
            return outcome
        timer = threading.Timer(timeout_s, reply.cancel)
        timer.daemon = True
        timer.start()
        reply.add_done_callback(lambda _: timer.cancel())
        reply.add_done_callback(partial(self._settle, command, snapshot, outcome))
        return outcome

    def _submit(self, command: Command | Wish) -> Future[Any]:
        """A bare wish asks for offers, which change nothing and so need not wait for the loop."""
        if not self._command_queue.ticking:
            raise Unavailable("The controller has stalled. Use the machine's own button.")
        if self._limiter.take():
            raise Unavailable("Too many commands. Send at most one a second.")
        if isinstance(command, Wish):
            return self._offerer.submit(offers_json, self._command_queue.snapshot, command)
        return self._command_queue.submit(command)

    def _settle(
        self, command: Command | Wish, before: Snapshot, outcome: Outcome, reply: Future[Any]
    ) -> None:
        if reply.cancelled():
            outcome.set_exception(Unavailable("The controller did not come to it in time. Nothing was done."))
        elif error := reply.exception():
            outcome.set_exception(error.with_traceback(None))
        elif isinstance(command, Impose):
            outcome.set_result({"id": order_id(command.order)})
        elif isinstance(command, Lift):
            outcome.set_result({"id": command.order})
        elif isinstance(command, Wish):
            outcome.set_result(reply.result())
        elif isinstance(command, LeaveQueue):
            outcome.set_result({"number": command.number})
        elif isinstance(result := reply.result(), Ticket):
            outcome.set_result({"ticket": ticket_json(result, self._command_queue.snapshot)})
        else:
            job = (
                outcome_json(result, before, self._command_queue.snapshot)
                if isinstance(result, Job)
                else None
            )
            outcome.set_result({"job": job})

    def _reply(self, request_id: str | None, answer: dict[str, Any]) -> None:
        self._link.publish(f"{self._root}/reply", json.dumps({"request_id": request_id} | answer))


def _answer(outcome: Outcome) -> dict[str, Any]:
    return {"error": str(error)} if (error := outcome.exception()) else outcome.result()


def _body(message: Message) -> dict[str, Any]:
    keys = _KEYS[message.topic.rpartition("/")[2]]
    if len(message.payload) > MOST_PAYLOAD_BYTES:
        raise BadInput(f"The payload is larger than the limit of {MOST_PAYLOAD_BYTES} bytes.")
    if not isinstance(body := read_json(message.payload, keys), dict):
        raise BadInput(f"Send a JSON object with {keys}.")
    return body


def _request_id(given: object, needed: bool) -> str | None:
    if given is None and not needed:
        return None
    if isinstance(given, str) and 0 < len(given) <= _MOST_ID_CHARACTERS and given.isprintable():
        return given
    raise BadInput(
        f"Correct the request: request_id: must be text of 1 to {_MOST_ID_CHARACTERS} printable characters"
    )


def _timeout_s(expires: Instant | None, snapshot: Snapshot) -> float:
    """How long the command may wait for the loop."""
    if expires is None:
        return _TIMEOUT_S
    if any(fault.code == "clock" for fault in snapshot.faults):
        raise Unavailable("The clock is not set yet, so it cannot tell whether the command has expired.")
    if expires <= snapshot.now:
        raise Refused("The command has expired. Send a new one.")
    return min(_TIMEOUT_S, expires - snapshot.now)


def _command(topic: str, request_id: str | None, body: dict[str, Any], snapshot: Snapshot) -> Command | Wish:
    *_, machine, verb = topic.split("/")
    if verb == "request":
        return Request(read_wish(body), _ORIGIN, request_id=request_id)
    if verb == "offers":
        return read_untimed_wish(body)
    if verb == "join":
        return JoinQueue(checked(Joining, body).kind)
    if verb == "leave":
        return LeaveQueue(checked(_Leave, body).number)
    if verb == "emptied":
        checked(Model, body)
        return Empty(_view(machine, snapshot).id)
    if verb == "limit":
        return Impose(read_limit_or_incentive(body), _ORIGIN)
    if verb == "lift":
        return _lift(checked(_Lift, body).id, snapshot)
    return _start(machine, checked(_Start, body).job, snapshot)


def _lift(order: str, snapshot: Snapshot) -> Lift:
    """MQTT may lift only what was set over MQTT, and never what the caretaker has set."""
    if snapshot.orders.origins.get(order) != _ORIGIN:
        raise NotFound("Nothing with the id %(id)s was set over MQTT. Check the list.", id=order)
    return Lift(order)


def _view(machine: str, snapshot: Snapshot) -> MachineView:
    if (view := snapshot.machines.get(machine)) is None:
        raise NotFound("There is no machine %(machine)s.", machine=machine[:40])
    return view


def _start(machine: str, job: str | None, snapshot: Snapshot) -> Start:
    """Starts only a waiting job. Retrying a failed start could pay twice, with nobody there to notice."""
    view = _view(machine, snapshot)
    if view.job is None or view.state != "waiting":
        raise Conflict("No loaded job waits in %(machine)s.", machine=machine)
    if job not in (None, view.job.id):
        raise Conflict("The job that waits in %(machine)s is %(job)s.", machine=machine, job=view.job.id)
    return Start(view.job.id)
