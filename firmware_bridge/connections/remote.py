"""Another Pi that runs `laundry box`, and has the machine's pins and Modbus board."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from firmware_bridge.capabilities import Part
from firmware_bridge.connections.base import (
    ANSWER_S,
    AclRule,
    Connection,
    Context,
    Diagnosis,
    Wire,
    Wirings,
    wait_for,
)
from firmware_bridge.settings import Id, Settings

if TYPE_CHECKING:
    from firmware_bridge.box import Wiring
    from firmware_bridge.broker import Message


class RemoteConnection(Connection):
    class Keys(Settings):
        box: Id | None = None

    name = "box"
    needs_broker = True

    def is_used(self, wiring: "Wiring") -> bool:
        return wiring.box is not None

    def errors(self, wiring: "Wiring") -> Iterator[str]:
        if wiring.policy.run_needs_line and not wiring.has_signal:
            yield f"on a remote box, {wiring.driver} needs a running signal, for when the link is down"

    def open(self, wirings: Wirings, context: Context) -> Iterator[Part]:
        from firmware_bridge.remote import RemoteBox

        assert context.link
        for name in box_names(wirings):
            own = {machine: wiring for machine, wiring in wirings.items() if wiring.box == name}
            yield RemoteBox(
                context.link, context.site_id, name, own, wake=context.wake, monotonic=context.monotonic
            )

    def describe(self, wiring: "Wiring") -> Iterable[Wire]:
        """The rows of its pins and its board name the box."""
        return ()

    def diagnose(self, wirings: Wirings, context: Context) -> Iterator[Diagnosis]:
        from firmware_bridge.remote.messages import topic

        names, online = box_names(wirings), dict[str, bool]()

        def hear(name: str, message: "Message") -> None:
            online[name] = message.payload == b"true"

        assert context.link
        for name in names:
            context.link.subscribe(topic(context.site_id, name, "online"), partial(hear, name))
        wait_for(lambda: len(online) == len(names), ANSWER_S)
        for name in names:
            if online.get(name):
                yield Diagnosis(f"The box {name} is online.")
            else:
                fix = "Check its power and network, and that `laundry box` runs on it."
                yield Diagnosis(f"The box {name} is not online.", fix)

    def acl(self, site_id: str, machine: str, wiring: "Wiring") -> Iterator[AclRule]:
        yield AclRule(f"readwrite laundry/{site_id}/boxes/{wiring.box}/#", f"{site_id}-box-{wiring.box}")


def box_names(wirings: Wirings) -> list[str]:
    return sorted({wiring.box for wiring in wirings.values() if wiring.box})
