import logging
import shutil
import socket
import ssl

import pytest
from websockets import ConnectionClosed, InvalidHandshake, InvalidStatus

from edge.domain.time import ManualClock
from firmware_bridge.devices.driver import Rating
from firmware_bridge.devices.ocpp import session
from firmware_bridge.devices.ocpp.metering import ENERGY, Metering
from firmware_bridge.devices.ocpp.profiles import timestamp
from firmware_bridge.devices.registry import DeviceSettings, open_device
from tests.certificates import certificate
from tests.ocpp_charger import PASSWORD, ScriptedCharger, periods, sample
from tests.service import eventually, free_port

NOW = 1_800_000_000
THREE_PHASE = Rating(11, 0.69)


class Garage:
    def __init__(self):
        self.port, self.clock, self.devices = free_port(), ManualClock(NOW), []

    def open(self, name="gate", **keys):
        keys = {"password": PASSWORD, "fallback_a": 6, "listen": "127.0.0.1", "port": self.port} | keys
        settings, clock = DeviceSettings(ocpp=keys), self.clock
        self.devices.append(
            open_device(name, settings, None, "elm", clock.now, clock.monotonic, rating=THREE_PHASE)
        )
        return self.devices[-1]

    def dial(self, **options):
        return ScriptedCharger(self.port, **options)


@pytest.fixture
def garage(monkeypatch):
    monkeypatch.setattr(session, "STEP_S", 0.01)
    monkeypatch.setattr(session, "MESSAGE_GAP_S", 0)
    yield (garage := Garage())
    for device in garage.devices:
        device.close()


def test_a_car_is_seen_from_plug_in_to_leaving(garage):
    device, charger = garage.open(), garage.dial()
    boot = charger.call("BootNotification", chargePointVendor="longer than the schema allows", extra=1)
    assert boot == {"status": "Accepted", "currentTime": "2027-01-15T08:00:00Z", "interval": 60}
    assert (device.reading(), device.tag, device.fault) == (None, None, None)
    charger.status("Available")
    assert (device.reading(), device.tag) == ({"kw": 0, "plugged": 0}, "")
    transaction = charger.start("04A1B2C3")
    charger.meter(sample(7400))
    assert (device.reading(), device.tag) == ({"kw": 7.4, "plugged": 1}, "04A1B2C3")
    charger.status("SuspendedEVSE")
    assert device.reading()["kw"] == 0
    charger.meter(sample(5000))  # The meter counts for more than the status.
    assert device.reading()["kw"] == 5
    charger.call("StopTransaction", transactionId=transaction)
    assert device.reading() == {"kw": 0, "plugged": 1}
    charger.status("Faulted", error="GroundFailure")
    assert "Faulted ('GroundFailure')" in device.fault
    charger.status("Available")
    assert (device.reading(), device.tag, device.fault) == ({"kw": 0, "plugged": 0}, "", None)
    assert not charger.asked("SetChargingProfile") and not charger.asked("ChangeConfiguration")


@pytest.mark.parametrize(
    ("samples", "kw"),
    [
        ([sample(" 7400.0", unit="W")], 7.4),
        ([sample(7.4, unit="kW")], 7.4),
        ([sample(1000, phase=phase) for phase in ("L1", "L2-N", "L3", "N")], 3),
        ([sample(3000), sample(1000, phase="L1")], 3),
        ([sample(0), sample(1.5, phase="L1-N", unit="kW")], 1.5),
        ([sample(-3)], 0),
        ([sample("nan"), sample("1e999"), sample("AB01"), sample(5, unit="var"), {}], None),
        ([sample(11000, "Power.Offered")], None),
    ],
)
def test_power_is_read_in_each_form(samples, kw):
    assert Metering().kw(samples, 0) == kw


@pytest.mark.parametrize(
    ("step_wh", "unit", "error_kw"), [(1, "Wh", 0.2), (10, "kWh", 0.2), (100, "kWh", 1.2)]
)
def test_power_is_found_from_a_register_alone(step_wh, unit, error_kw):
    metering, found = Metering(), []
    for time in range(0, 1200, 10):
        wh = (123_456 + 7300 * min(time, 600) / 3600) // step_wh * step_wh
        found.append(metering.kw([{"value": str(wh / 1000 if unit == "kWh" else wh), "unit": unit}], time))
    assert found[0] is None and found[30:61] == pytest.approx([7.3] * 31, abs=error_kw) and found[-1] == 0


def test_a_register_that_is_reset_or_comes_between_powers_gives_no_power():
    metering = Metering()
    assert [metering.kw([sample(wh, ENERGY)], time) for time, wh in ((0, 901), (30, 1), (60, 31))] == [
        None,
        None,
        3.6,
    ]
    assert metering.kw([sample(0, ENERGY, context="Transaction.Begin")], 70) is None
    assert [metering.kw([sample(2000)], 80), metering.kw([sample(99, ENERGY)], 90)] == [2, None]


def test_each_setpoint_ends_in_the_fallback(garage):
    device, charger = garage.open(), garage.dial(keys={"ChargeProfileMaxStackLevel": "8"})
    transaction = charger.start()
    for kw, amperes in ((7, 10.1), (4.1, 0), (4.14, 6), (11, 16), (0, 0), (99, 16)):
        device.order(kw, 300)
        own, default = charger.profile_with(amperes, 6, purpose="TxProfile"), charger.profile_with(amperes, 6)
    assert own["transactionId"] == transaction and own["chargingProfileId"] != default["chargingProfileId"]
    assert default == {
        "chargingProfileId": 1,
        "stackLevel": 8,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "chargingSchedule": {
            "startSchedule": timestamp(NOW - 60),
            "chargingRateUnit": "A",
            "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 16}, {"startPeriod": 360, "limit": 6}],
        },
    }
    garage.clock.advance(60)
    device.order(11, 240)  # The same again, which must not wear the charger's flash.
    garage.clock.advance(30)
    eventually(lambda: charger.asked("TriggerMessage")[-1]["requestedMessage"] == "MeterValues", "a turn")
    device.order(None, 0)
    device.close()
    charger.thread.join()
    assert [periods(one)[0][1] for one in charger.profiles()] == [10.1, 0, 6, 16, 0, 16, 6]


def test_a_car_with_no_plan_gets_the_full_rate_only_while_the_guard_watches(garage):
    device, charger = garage.open(), garage.dial()
    device.run_free(True)
    charger.start()
    charger.profile_with(6)
    for seconds in (15, 240):
        garage.clock.advance(seconds)
        charger.meter(sample(4000))
        device.run_free(True)
        begins = timestamp(garage.clock.now() - 60)
        eventually(
            lambda at=begins: charger.profile_with(16, 6)["chargingSchedule"]["startSchedule"] == at, "it"
        )
    device.run_free(False)
    assert periods(charger.profile_with(6, purpose="TxProfile")) == [(0, 6)]


def test_a_fussy_charger_gets_watts_and_the_settings_that_it_takes(garage):
    def refuses(action, payload):
        return action == "ChangeConfiguration" and payload["value"] not in (ENERGY, "30")

    device = garage.open(stack_level=0)
    keys = {"ChargingScheduleAllowedChargingRateUnit": "Power", "ChargeProfileMaxStackLevel": "8"}
    charger = garage.dial(keys=keys, refuses=refuses)
    device.order(6.9, 300)
    profile = charger.profile_with(6900, 4140)
    assert (profile["stackLevel"], profile["chargingSchedule"]["chargingRateUnit"]) == (0, "W")
    eventually(lambda: len(charger.asked("ChangeConfiguration")) == 5, "its settings")
    assert [one["value"] for one in charger.asked("ChangeConfiguration")][2:] == [ENERGY, "10", "30"]


def test_a_transaction_goes_on_through_a_restart_and_a_relative_profile_knows_its_age(garage):
    device, charger = garage.open(relative_profiles=True), garage.dial()
    transaction = charger.start()
    device.close()
    charger.thread.join()
    garage.clock.advance(7200)
    device, charger = garage.open(relative_profiles=True), garage.dial()
    charger.meter(sample(9000), transactionId=transaction)
    assert (device.reading(), device.tag) == ({"kw": 9, "plugged": 1}, None)
    device.order(0, 300)
    own = charger.profile_with(0, 6, purpose="TxProfile")
    assert (own["transactionId"], periods(own)) == (transaction, [(0, 0), (7500, 6)])
    assert own["chargingProfileKind"] == "Relative" and "startSchedule" not in own["chargingSchedule"]
    assert periods(charger.profile_with(6)) == [(0, 6)]
    assert 0 < transaction < charger.start() < 2**31


def test_profiles_are_sent_anew_after_a_refusal_a_boot_and_a_lost_link(garage):
    device, charger = garage.open(), garage.dial(refuses=lambda action, _: action == "SetChargingProfile")
    charger.status("SuspendedEV")
    device.order(6.9, 300)
    assert "refuses its charging profile" in eventually(lambda: device.fault, "a fault")
    charger.refuses = lambda *_: False
    garage.clock.advance(30)
    eventually(lambda: len(charger.profiles()) == 2 and not device.fault, "another try")
    charger.call("BootNotification")
    eventually(lambda: len(charger.profiles()) == 3, "the profile after a boot")
    again = garage.dial()
    charger.thread.join()
    assert periods(again.profile_with(10, 6)) == [(0, 10), (330, 6)]
    again.socket.close()
    assert device.reading()
    eventually(lambda: garage.clock.advance(91) or not device.reading(), "silence")
    assert f"ws://127.0.0.1:{garage.port}/gate" in device.fault


def test_missing_and_old_meter_values_make_it_silent(garage):
    device, charger = garage.open(), garage.dial()
    charger.start()
    charger.meter(sample(5000))
    charger.meter(sample(9000), timestamp=timestamp(NOW - 600))
    assert (device.reading()["kw"], device.fault) == (5, None)
    garage.clock.advance(91)
    charger.call("Heartbeat")
    assert device.reading() is None and "sends no meter values" in device.fault
    charger.meter(sample(9000), timestamp=timestamp(NOW - 3600))
    assert device.reading() is None and "Check its clock" in device.fault


def test_a_planned_car_is_started_if_the_charger_waits_for_a_tag(garage):
    device, charger = garage.open(), garage.dial()
    charger.status("Preparing")
    device.order(0, 300)
    eventually(lambda: charger.asked("ChangeConfiguration"), "a whole turn")
    assert not charger.asked("RemoteStartTransaction")
    device.order(11, 300)
    started = eventually(lambda: charger.asked("RemoteStartTransaction"), "a start")
    assert started == [{"idTag": "laundry", "connectorId": 1}]


def test_chargers_and_connectors_share_a_port_and_each_has_its_own_password(garage, caplog):
    caplog.set_level(logging.DEBUG, "firmware_bridge")
    left, right = garage.open("left", identity="SN1"), garage.open("right", identity="SN1", connector=2)
    garage.open("hex", password="00ff" * 8), garage.open("open", password="")
    for options, code in (
        ({"identity": "SN1", "password": "00ff" * 8}, 401),
        ({"identity": "SN1", "password": ""}, 401),
        ({"identity": "SN1", "password": "", "additional_headers": {"Authorization": "Basic å"}}, 401),
        ({"identity": "SN1", "subprotocols": ["ocpp2.0.1"]}, 400),
        ({"identity": "SN2"}, 404),
    ):
        with pytest.raises(InvalidStatus, match=str(code)):
            garage.dial(**options)
    assert "OCPP 1.6J" in left.fault and "'SN2' was refused" in garage.devices[2].fault
    assert garage.dial(identity="hex", password=b"\x00\xff" * 8).call("Heartbeat")["currentTime"]
    assert garage.dial(identity="open", password="").call("Heartbeat")["currentTime"]
    garage.dial(identity="SN1").status("Preparing", connector=2)
    assert (left.reading(), right.reading(), right.fault) == (None, {"kw": 0, "plugged": 1}, None)
    assert not caplog.records


def test_bad_messages_do_no_harm_and_a_huge_one_ends_the_connection(garage, caplog):
    device, charger = garage.open(), garage.dial()
    charger.start()
    for text in ("", "{}", "[2]", "[" * 60_000, '[2, "1", [], {}]', b"\xff"):
        charger.socket.send(text)
    assert charger.call("Dance") == "NotSupported"
    assert charger.call("MeterValues", connectorId=1, meterValue=[7]) == "InternalError"
    assert charger.call("DataTransfer", vendorId="x") == {"status": "UnknownVendorId"}
    assert charger.meter(sample(3000), timestamp="soon") == {} and device.reading()["kw"] == 3
    charger.socket.send("x" * 65_537)
    charger.thread.join()
    assert garage.dial().call("Heartbeat")["currentTime"] and not caplog.records


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_too_many_connections_are_turned_away_for_a_while(garage):
    garage.open(), garage.dial()
    for _ in range(99):
        socket.create_connection(("127.0.0.1", garage.port)).close()
    with pytest.raises((InvalidHandshake, OSError, ConnectionClosed)):
        garage.dial()
    garage.clock.advance(10)
    assert garage.dial().call("Heartbeat")["currentTime"]


def test_a_port_that_is_taken_is_a_fault_until_it_is_free(garage):
    with socket.create_server(("127.0.0.1", garage.port)):
        device = garage.open()
        assert "already in use" in eventually(lambda: device.fault, "a fault")
    assert garage.dial().call("Heartbeat")["currentTime"] and not device.fault


def test_a_certificate_is_taken_up_when_it_comes_and_when_it_is_renewed(garage, tmp_path):
    files = tmp_path / "chain.pem", tmp_path / "key.pem"
    device = garage.open(certificate=files[0], key=files[1])
    assert "No such file" in eventually(lambda: device.fault, "a fault")
    for name in ("first", "renewed"):
        pair = certificate(tmp_path, name)
        list(map(shutil.copy, pair, files))
        trust = ssl.create_default_context(cafile=pair[0])
        assert garage.dial(ssl=trust).call("Heartbeat")["currentTime"]
    files[1].write_text("half written")
    assert garage.dial(ssl=trust).call("Heartbeat")["currentTime"]
    with pytest.raises((InvalidHandshake, OSError, ConnectionClosed)):
        garage.dial()


def test_a_profile_that_was_dated_by_a_wrong_clock_is_sent_anew(garage):
    device, charger = garage.open(), garage.dial()
    device.run_free(False)
    charger.profile_with(6)
    garage.clock.time -= 86_400  # Until that day has passed, the charger would have no limit at all.
    begins = timestamp(garage.clock.now() - 60)
    eventually(lambda: charger.profile_with(6)["chargingSchedule"]["startSchedule"] == begins, "a new date")
