"""Tells residents when their laundry starts, is done or needs them. Never holds up the loop."""

import hashlib
import logging
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from edge.control.snapshot import Snapshot
from edge.domain.job import Job, Reason, State
from edge.domain.time import iso
from edge.feeds.http import tls
from edge.web.language import Words

log = logging.getLogger(__name__)

_MOST_QUEUED = 100
_RETRIES_S = (5, 30, 120)
_RELEASED = (Reason.NEVER_LOADED, Reason.OUT_OF_ORDER, Reason.MACHINE_GONE)


@dataclass(frozen=True)
class Message:
    """`facts` are what a webhook is sent."""

    facts: dict[str, Any]
    owner: str | None


@dataclass(frozen=True)
class Post:
    url: str
    body: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict)


class Channel(Protocol):
    def posts(self, message: Message) -> Iterator[Post]: ...


@dataclass(frozen=True)
class Webhook:
    url: str

    def posts(self, message: Message) -> Iterator[Post]:
        yield Post(self.url, message.facts)


@dataclass(frozen=True)
class Ntfy:
    """A private link has a topic of its own. The site's topic gets the other jobs, and every failure."""

    url: str
    token: str | None = field(default=None, repr=False)

    def topic_url(self, owner: str | None) -> str:
        # A hash, so that the ntfy server never learns the link itself.
        return f"{self.url}-{hashlib.sha256(owner.encode()).hexdigest()[:20]}" if owner else self.url

    def posts(self, message: Message) -> Iterator[Post]:
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        for owner in {message.owner, None} if message.facts["event"] == "failed" else {message.owner}:
            server, _, topic = self.topic_url(owner).rpartition("/")
            yield Post(server + "/", {"topic": topic, "message": message.facts["text"]}, headers)


class Messenger:
    """`jobs` are as they stood before the first tick, so that a restart repeats nothing."""

    def __init__(self, channel: Channel, jobs: Iterable[Job], wait: Callable[[float], object]) -> None:
        self._channel, self._wait = channel, wait
        self._told = {job.id: _news(job) for job in jobs}
        self._queue: queue.Queue[Post] = queue.Queue(_MOST_QUEUED)
        threading.Thread(target=self._deliver, name="messages", daemon=True).start()

    def update(self, snapshot: Snapshot) -> None:
        events = {job.id: _news(job) for job in snapshot.jobs}
        for job in snapshot.jobs:
            if (event := events[job.id]) and event != self._told.get(job.id):
                for post in self._channel.posts(_message(*event, job, snapshot)):
                    try:
                        self._queue.put_nowait(post)
                    except queue.Full:
                        log.warning("A message is dropped, since %d others wait", _MOST_QUEUED)
        self._told = events

    def _deliver(self) -> None:
        while True:
            post = self._queue.get()
            for pause_s in (*_RETRIES_S, None):
                fault, may_pass = _send(post)
                if not (fault and may_pass and pause_s):
                    break
                self._wait(pause_s)
            if fault:
                log.warning("%s: a message is lost: %s", type(self._channel).__name__, fault)


def _send(post: Post) -> tuple[str | None, bool]:
    """Sends a message. Returns any error, without the URL (it may hold a secret), and if a retry may help."""
    import httpx  # Slow to import.

    try:
        with httpx.stream(
            "POST", post.url, json=post.body, headers=post.headers, timeout=10, verify=tls()
        ) as reply:
            status = reply.status_code
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        return type(error).__name__, True
    return None if status < 300 else f"the server answered HTTP {status}", status == 429 or status >= 500


def _news(job: Job) -> tuple[str, Reason | None] | None:
    """What a resident is to hear of the job as it stands: the webhook's event, and its reason."""
    if job.reason is Reason.PRESS_START:
        return "due", None
    if job.state is State.CANCELLED:
        return ("released", job.reason) if job.reason in _RELEASED else None
    if job.state is State.FAILED or job.reason in (Reason.UNSURE, Reason.TOO_LONG):
        return "failed", Reason.UNCONFIRMED if job.reason is Reason.UNSURE else job.reason
    event = {State.RUNNING: "started", State.FINISHED: "finished"}.get(job.state)
    return (event, None) if event else None


def _message(event: str, reason: Reason | None, job: Job, snapshot: Snapshot) -> Message:
    site = snapshot.site
    words = Words(site, snapshot.now, site.language)
    texts = {
        "due": words.gettext("%(machine)s is due. Press start now."),
        "started": words.gettext("%(machine)s has started, and is done at about %(time)s."),
        "finished": words.gettext("%(machine)s is done."),
        "failed": words.gettext("%(machine)s may not have started. Look at the machine."),
        "released": words.gettext("The reservation of %(machine)s is released."),
        Reason.STOPPED_EARLY: words.gettext("%(machine)s stopped early. Check your laundry."),
        Reason.INTERRUPTED: words.gettext("%(machine)s may not have finished. Check your laundry."),
        Reason.TOO_LONG: words.gettext("%(machine)s is running too long. Look at the machine."),
        Reason.MACHINE_GONE: words.gettext("%(machine)s is no longer controlled from here. Look at it."),
    }
    blanks = {"machine": words.machine(job.machine), "time": words.when(job.expected_end or snapshot.now)}
    facts = {
        "event": event,
        "reason": job.reason,
        "time": iso(snapshot.now, site.zone),
        "site": site.id,
        "machine": job.machine,
        "job": job.id,
        "flat": snapshot.orders.flat_of(job.owner),
        "text": texts.get(reason or event, texts[event]) % blanks,
    }
    return Message(facts, job.owner)
