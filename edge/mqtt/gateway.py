"""Connects the loop to an MQTT broker: receives commands, and publishes the snapshot as retained topics."""

import json
from collections import deque

from edge.control.command_queue import CommandQueue
from edge.control.snapshot import Snapshot
from edge.mqtt.home_assistant import discovery, discovery_topic
from edge.mqtt.inbox import Inbox
from edge.mqtt.topics import Topics
from firmware_bridge.broker import Link, Message


class Gateway:
    """Create it after the loop's first tick, since it needs a snapshot.

    The link need not be connected yet.
    """

    def __init__(self, link: Link, command_queue: CommandQueue, home_assistant: bool) -> None:
        site = command_queue.snapshot.site
        root = f"laundry/{site.id}"
        self._link, self._command_queue, self._topics = link, command_queue, Topics(root)
        self._discovery = discovery(site, root) if home_assistant else {}
        self._sent: dict[str, object] = {}
        self._found: deque[str] = deque(maxlen=1000)
        self._reconnected = False
        Inbox(link, command_queue, root)
        link.on_connect(self._connected)
        for own in (f"{root}/machines/+/status", f"{root}/machines/+/schedule", discovery_topic(site, "+")):
            link.subscribe(own, self._heard_own)

    def update(self, snapshot: Snapshot) -> None:
        """Sends what has changed, and never waits."""
        if not self._link.connected:
            return
        wanted = self._discovery | self._topics.of(snapshot)
        if self._reconnected:  # The broker may have lost what it retained.
            self._reconnected, self._sent = False, {}
        for topic, body in wanted.items():
            if body != self._sent.get(topic) and self._link.publish(topic, json.dumps(body), retain=True):
                self._sent[topic] = body
        while self._found:
            if (topic := self._found.popleft()) not in wanted:
                self._link.publish(topic, "", retain=True)

    def _connected(self) -> None:
        self._reconnected = True
        self._command_queue.wake()

    def _heard_own(self, message: Message) -> None:
        """Notes a retained topic of ours, so that `update` can clear it if its machine no longer exists."""
        if message.retained:
            self._found.append(message.topic)
