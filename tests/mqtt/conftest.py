from itertools import count

import pytest

from edge.domain.time import iso
from edge.mqtt.gateway import Gateway
from tests.rig import ZONE, Rig, hourly
from tests.service import eventually

ROOT = "laundry/test"


class Room:
    """A rig at 08:00 whose cheapest hour is 13:00, on a real broker. Topics are under the site's own."""

    def __init__(self, folder, mosquitto, home_assistant=True, **settings):
        self.rig = Rig(folder, **{"prices": hourly({13: 0.1})} | settings)
        self._mosquitto, self._marks = mosquitto, count()
        self.spy = mosquitto.spy()
        self.connect(home_assistant)

    def connect(self, home_assistant=True):
        self.link = self._mosquitto.link()
        self.gateway = Gateway(self.link, self.rig.command_queue, home_assistant)
        self.settle()

    def restart(self, home_assistant=True):
        self.link.close()
        self.rig.restart()
        self.connect(home_assistant)

    def wish(self, request_id="a", deadline="18:00", **more):
        wish = {"machine": "washer-1", "program": "wash", "deadline": self.time(deadline)}
        return wish | {"request_id": request_id} | more

    def time(self, when):
        return iso(self.rig.time(when), ZONE)

    def send(self, topic, payload, retain=False):
        """Returns once the gateway has heard it."""
        self.spy.send(f"{ROOT}/{topic}", payload, retain)
        self._pass(self.spy.link, self.link)

    def ask(self, topic, payload):
        before = len(self.heard("reply"))
        self.send(topic, payload)
        self.settle()
        (reply,) = self.heard("reply")[before:]
        return reply

    def settle(self):
        """A turn of the loop. Returns once all that it sent has been heard."""
        self._pass(self.link, self.link)
        self.rig.tick()
        self.gateway.update(self.rig.snapshot)
        self._pass(self.link, self.spy.link)

    def heard(self, topic):
        return self.spy.heard(f"{ROOT}/{topic}")

    def last(self, topic):
        return self.heard(topic)[-1]

    def retained(self):
        """What a newcomer is given."""
        spy = self._mosquitto.spy()
        self._pass(spy.link, spy.link)
        return {one.topic: spy.heard(one.topic)[0] for one in spy.messages if one.retained}

    def _pass(self, sender, receiver):
        """A broker keeps the order of one sender's messages, so a mark shows that the earlier have come."""
        mark, got = f"$mark/{next(self._marks)}", []
        receiver.subscribe(mark, got.append)
        eventually(lambda: sender.publish(mark, "1") and got, "a mark")


@pytest.fixture
def open_room(tmp_path, mosquitto):
    rooms = []

    def opened(**settings):
        rooms.append(Room(tmp_path, mosquitto, **settings))
        return rooms[-1]

    yield opened
    for room in rooms:
        room.rig.close()


@pytest.fixture
def room(open_room):
    return open_room()
