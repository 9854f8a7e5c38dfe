"""Checks the broker and the devices while the service is stopped. It only listens, and switches nothing."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, Protocol

from edge.config import Config
from edge.config.assets import ConfiguredAsset
from edge.doctor.finding import Finding, Level
from edge.domain.time import Clock
from firmware_bridge.box import BoxError
from firmware_bridge.broker import Broker, Link
from firmware_bridge.connections.base import ANSWER_S, READING_S, Connection, Context, Wirings, wait_for
from firmware_bridge.devices.device import Device
from firmware_bridge.devices.registry import open_device
from firmware_bridge.home_assistant.settings import HomeAssistant, open_client
from firmware_bridge.meters import MeterSettings, open_meter

if TYPE_CHECKING:
    from firmware_bridge.home_assistant.client import Client

CHECK_WIRES = "Compare the wires with `laundry wiring`."
CHECK_METER = "Check the meter's cable or network, and [meter] in the site's file."
CHECK_DEVICE = "Check the device's power and network, and its `device` table in the site's file."
CHECK_BROKER = "Check that the broker runs, and [mqtt] in the site's file."
CHECK_HOME_ASSISTANT = "Check that Home Assistant runs, and [home_assistant] in the site's file."


class _Needs(Protocol):
    @property
    def needs_broker(self) -> bool: ...
    @property
    def needs_home_assistant(self) -> bool: ...


def connect(settings: Broker) -> Link:
    """Connects with no presence topic, so that the doctor is not mistaken for the service.

    Raises BoxError.
    """
    link = Link(settings)
    unanswered = link.fault
    link.open()
    wait_for(lambda: link.fault != unanswered, ANSWER_S)
    if fault := link.fault:
        link.close()
        raise BoxError(fault)
    return link


def broker(settings: Broker) -> Iterator[Finding]:
    try:
        connect(settings).close()
    except BoxError as error:
        yield Finding("broker", "failed", str(error), CHECK_BROKER)
    else:
        yield Finding("broker", "ok", f"The broker at {settings.host} accepts a connection.")


@contextmanager
def logged_in(settings: HomeAssistant | None) -> Iterator["Client | None"]:
    """A client that has connected, or None without settings. Raises BoxError."""
    with open_client(settings, time.monotonic) as client:
        if client:
            wait_for(lambda: client.has_tried, 2 * ANSWER_S)
            if fault := client.fault:
                raise BoxError(fault)
        yield client


def home_assistant(settings: HomeAssistant) -> Iterator[Finding]:
    try:
        with logged_in(settings) as client:
            assert client
            detail = f"Home Assistant {client.version} at {settings.url} accepts the token."
    except BoxError as error:
        yield Finding("home-assistant", "failed", str(error), CHECK_HOME_ASSISTANT)
    else:
        yield Finding("home-assistant", "ok", detail)


def machines(
    connection: Connection,
    wirings: Wirings,
    site_id: str,
    mqtt: Broker | None,
    hub: HomeAssistant | None = None,
) -> Iterator[Finding]:
    """What the connection finds out about the devices of these machines."""
    with ExitStack() as stack:
        link = _link(stack, mqtt if connection.needs_broker else None)
        client = _client(stack, hub if connection.needs_home_assistant else None)
        if lack := _lack(connection, link, client):
            yield from (Finding("pins", "failed", f"{name} needs {lack[0]}.", lack[1]) for name in wirings)
            return
        for detail, fix in connection.diagnose(wirings, Context(site_id, link, home_assistant=client)):
            yield Finding("pins", "failed" if fix else "ok", detail, fix)


def timers(wirings: Wirings) -> Iterator[Finding]:
    for name, wiring in wirings.items():
        if wiring.policy.has_own_timer:
            seen = "Its runs are sensed" if wiring.is_sensed else "Nothing tells whether it has started"
            yield Finding("pins", "ok", f"{name} is started by its own {wiring.start_label}. {seen}.")


def meter(
    settings: MeterSettings,
    mqtt: Broker | None,
    needs_currents: bool = False,
    hub: HomeAssistant | None = None,
) -> Iterator[Finding]:
    readings: list[tuple[float, float]] = []
    with ExitStack() as stack:
        link = _link(stack, mqtt if settings.needs_broker else None)
        client = _client(stack, hub if settings.needs_home_assistant else None)
        if lack := _lack(settings, link, client):
            yield Finding("meter", "failed", f"The meter needs {lack[0]}.", lack[1])
            return
        source = stack.enter_context(closing(open_meter(settings, link, time.monotonic, client)))

        def has_spoken() -> bool:
            readings.extend(source.readings())
            return bool(source.fault or (readings and (source.currents or not needs_currents)))

        wait_for(has_spoken, READING_S)
        fault = source.fault
    if not readings:
        # Only a warning over MQTT, where a working meter may publish as seldom as once a minute.
        level: Level = "warning" if link and not fault else "failed"
        yield Finding("meter", level, fault or f"No reading came in {READING_S:g} s.", CHECK_METER)
    elif abs(kw := readings[-1][1]) > settings.max_kw:
        yield Finding("meter", "failed", f"It reads {kw:g} kW.", "Check the meter's unit, and meter.max_kw.")
    elif needs_currents and not source.currents:
        detail = f"It reads {kw:g} kW, but gives no currents, so the other load counts as evenly spread."
        yield Finding("meter", "warning", detail, "Check that it sends them, and that [meter] names them.")
    elif needs_currents and source.currents:
        amperes = ", ".join(f"{one:g}" for one in source.currents[1])
        yield Finding("meter", "ok", f"It reads {kw:g} kW, and {amperes} A on L1, L2 and L3.")
    else:
        yield Finding("meter", "ok", f"It reads {kw:g} kW.")


def building(config: Config, clock: Clock) -> Iterator[Finding]:
    """Opens the building's devices together, as the service does, and sends them no setpoint."""
    with ExitStack() as stack:
        needs_broker = any(one.needs_broker for one in config.devices.values())
        needs_hub = any(one.driver.needs_home_assistant for one in config.devices.values())
        link = _link(stack, config.mqtt if needs_broker else None)
        client = _client(stack, config.home_assistant if needs_hub else None)
        opened: list[tuple[ConfiguredAsset, Device]] = []
        for asset in config.assets:
            if lack := _lack(asset.device.driver, link, client):
                yield Finding("devices", "failed", f"{asset.id} needs {lack[0]}.", lack[1])
                continue
            try:
                device = open_device(
                    asset.id,
                    asset.device,
                    link,
                    config.site.id,
                    clock.now,
                    time.monotonic,
                    client,
                    asset.rating(config.site.network),
                )
            except BoxError as error:
                yield Finding("devices", "failed", str(error), CHECK_DEVICE)
            else:
                opened.append((asset, stack.enter_context(closing(device))))
        # Some devices give their values one at a time, so a first reading may not be whole.
        wait_for(lambda: all(_judged(*one).level == "ok" for one in opened), READING_S)
        yield from (_judged(*one) for one in opened)


def _judged(asset: ConfiguredAsset, device: Device) -> Finding:
    if fault := device.fault:
        return Finding("devices", "failed", fault, CHECK_DEVICE)
    if not (reading := device.reading()):
        # Only a warning, since a working device may report as seldom as every 30 s.
        return Finding("devices", "warning", f"{asset.id} gave no reading in {READING_S:g} s.", CHECK_DEVICE)
    said = f"{asset.id} reads {', '.join(f'{name} = {value:g}' for name, value in reading.items())}"
    if not (device.mode_limits or asset.settings.is_plausible(reading)):
        fix = f"Check the names and units of its readings, and {asset.place}.max_kw."
        return Finding("devices", "failed", f"{said}. A value is missing or out of bounds.", fix)
    return Finding("devices", "ok", f"{said}.")


def _link(stack: ExitStack, settings: Broker | None) -> Link | None:
    """None if the broker is away. Its own check says why, so that the cause is told only once."""
    with suppress(BoxError):
        return stack.enter_context(closing(connect(settings))) if settings else None
    return None


def _client(stack: ExitStack, settings: HomeAssistant | None) -> "Client | None":
    """As `_link`, for Home Assistant."""
    with suppress(BoxError):
        return stack.enter_context(logged_in(settings))
    return None


def _lack(device: _Needs, link: Link | None, client: "Client | None") -> tuple[str, str] | None:
    """What the device needs and does not have, and the fix."""
    if device.needs_broker and not link:
        return "the broker", "Put the check `broker` right first."
    if device.needs_home_assistant and not client:
        return "Home Assistant", "Put the check `home-assistant` right first."
    return None
