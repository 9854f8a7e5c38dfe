import pytest
from pytest import approx
from sunspec2.device import Model
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from firmware_bridge.devices import modbus_device
from firmware_bridge.devices.registry import DeviceSettings, open_device
from firmware_bridge.devices.sunspec_models import POINTS
from tests.service import eventually
from tests.sunspec import SimulatedSunSpec, dc_inputs, hybrid

DER = {
    701: {"W": -150, "W_SF": 1},
    702: {"WMaxRtg": 100, "WMax": 80, "W_SF": 2},
    704: {
        "WSetEna": 0, "WSetMod": 0, "WSet": 0, "WSet_SF": 1, "WSetEnaRvrt": 1, "WSetRvrtTms": 0,
        "WSetPct": 0, "WSetPct_SF": -1, "WMaxLimPctEna": 0, "WMaxLimPct": 100, "WMaxLimPct_SF": 0,
        "WMaxLimPctEnaRvrt": 1, "WMaxLimPctRvrtTms": 0,
    },
    713: {"WHRtg": 10, "WH_SF": 3, "SoC": 400, "Pct_SF": -1},
}  # fmt: skip


def changed(models, number, **points):
    return models | {number: models[number] | points}


def without(models, *numbers):
    return {number: points for number, points in models.items() if number not in numbers}


@pytest.fixture
def serve(monkeypatch, request):
    monkeypatch.setattr(modbus_device, "READ_EVERY_S", 0.05)

    def serve(models, *kinds, base=40000):
        server = SimulatedSunSpec(models, base).__enter__()
        request.addfinalizer(server.__exit__)
        settings = DeviceSettings(sunspec={"address": server.address})
        devices = [open_device(kind, settings.of_kind(kind), None, "elm", int, float) for kind in kinds]
        for device in devices:
            request.addfinalizer(device.close)
        return server, *devices

    return serve


def writes(server, count):
    eventually(lambda: len(server.writes) >= count, "the writes")
    found, server.writes = server.writes, []
    return found


def fault(device):
    return eventually(lambda: device.fault, "the fault")


@pytest.mark.parametrize("number", POINTS)
def test_each_point_lies_where_sunspec_s_own_definition_puts_it(number):
    theirs = Model(number).points
    read_as = {"enum16": "uint16", "bitfield16": "uint16", "sunssf": "int16"}
    for name, point in POINTS[number].items():
        kind, factor = theirs[name].pdef["type"], theirs[name].pdef.get("sf")
        assert point == (
            theirs[name].offset - 2,
            read_as.get(kind, kind),
            factor and theirs[factor].offset - 2,
        )


def test_pysunspec2_s_client_reads_what_the_driver_wrote(serve):
    server, battery = serve(hybrid(), "battery")
    battery.order(-1.25, 300)
    writes(server, 3)
    client = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=int(server.address.rpartition(":")[2]))
    client.scan()
    client.close()
    storage = client.models[124][0]
    assert (storage.OutWRte.cvalue, storage.InWRte.cvalue, storage.InOutWRte_RvrtTms.cvalue) == (25, -25, 300)


@pytest.mark.parametrize(
    ("base", "models", "kw"),
    [
        (40000, {101: {"W": 2500, "W_SF": 0}}, 2.5),
        (0, {102: {"W": 25, "W_SF": 2}}, 2.5),
        (50000, {113: {"W": 2500.0}}, 2.5),
        (40000, {701: {"W": 25000, "W_SF": -1}, 713: {"SoC": 0, "Pct_SF": 0}}, 2.5),
        (40000, {103: {"W": 1}, 111: {}, 701: {"W": 250, "W_SF": 1}}, 2.5),
        (40000, {103: {"W": -20, "W_SF": 0}}, 0),
        (40000, {103: {"St": 2}}, 0),
        (40000, changed(hybrid(), 124, WChaMax=0), 3),
    ],
)
def test_panels_are_found_and_read(serve, base, models, kw):
    server, panels = serve(models, "pv", base=base)
    assert eventually(panels.reading, "a reading") == approx({"kw": kw})
    assert server.writes == []


@pytest.mark.parametrize(
    ("models", "panels_kw", "battery_kw", "percent"),
    [
        (hybrid(), 5, 2, 61.5),
        (hybrid() | {160: dc_inputs({"PV": 100, "StCha": None, "StDisCha": 200})}, 1, -2, 61.5),
        (hybrid() | {160: dc_inputs({"PV1": 300, "PV2": 150})}, 4.5, 1.5, 61.5),
        (without(hybrid(), 124, 160) | {802: {"W": 10, "W_SF": 2, "SoC": 55, "SoC_SF": 0}}, 2, -1, 55),
    ],
)
def test_a_hybrid_inverter_serves_both(serve, models, panels_kw, battery_kw, percent):
    _, panels, battery = serve(models, "pv", "battery")
    assert eventually(panels.reading, "a reading") == approx({"kw": panels_kw})
    assert eventually(battery.reading, "a reading") == approx({"kw": battery_kw, "percent": percent})


@pytest.mark.parametrize(
    ("models", "kind", "complaint"),
    [
        ({103: {"W_SF": 0, "St": 4}}, "pv", "gives no power"),
        ({103: {"W": 1, "W_SF": 300}}, "pv", "gives no power"),
        (without(hybrid(), 160), "pv", "does not tell the panels' power from the battery's"),
        (changed(hybrid(), 124, ChaState=None), "battery", "gives no battery's level"),
    ],
)
def test_what_is_not_implemented_is_never_a_value(serve, models, kind, complaint):
    _, device = serve(models, kind)
    assert complaint in fault(device) and device.reading() is None


def test_a_device_without_the_marker_is_named(serve):
    assert "no SunSpec marker" in fault(serve(hybrid(), "pv", base=30000)[1])


def test_a_battery_gets_its_timer_first_and_its_own_settings_back(serve):
    server, battery = serve(hybrid(), "battery")
    battery.order(2, 300)
    assert writes(server, 4) == [
        {"InOutWRte_RvrtTms": 300}, {"ChaGriSet": 1}, {"OutWRte": -40, "InWRte": 40}, {"StorCtl_Mod": 3},
    ]  # fmt: skip
    battery.order(-9, 60)
    assert writes(server, 3) == [
        {"InOutWRte_RvrtTms": 60},
        {"OutWRte": 100, "InWRte": -100},
        {"StorCtl_Mod": 3},
    ]
    battery.order(None, 0)
    assert writes(server, 2) == [{"StorCtl_Mod": 0}, {"ChaGriSet": 0}]


@pytest.mark.parametrize(("more", "percent"), [({}, 20), ({121: {"WMax": 8000, "WMax_SF": 0}}, 25)])
def test_a_hybrid_s_cap_leaves_out_what_its_battery_takes(serve, more, percent):
    server, panels = serve(hybrid() | more, "pv")
    panels.order(4, 300)
    assert writes(server, 3) == [{"WMaxLimPct_RvrtTms": 300}, {"WMaxLimPct": percent}, {"WMaxLim_Ena": 1}]
    panels.order(None, 0)
    assert writes(server, 1) == [{"WMaxLim_Ena": 0}]


@pytest.mark.parametrize(
    ("models", "setpoint"),
    [
        (DER, [{"WSetMod": 1, "WSet": -2000}]),
        (DER | {160: dc_inputs({"PV": 300})}, [{"WSetMod": 1, "WSet": 1000}]),
        (changed(DER, 704, WSet=None), [{"WSetPct": -25}, {"WSetMod": 0}]),
    ],
)
def test_a_battery_on_model_704_is_set_to_switch_off_at_the_lapse(serve, models, setpoint):
    server, battery = serve(models, "battery")
    battery.order(2, 300)
    expected = [{"WSetRvrtTms": 300}, {"WSetEnaRvrt": 0}, *setpoint, {"WSetEna": 1}]
    assert writes(server, len(expected)) == expected
    assert eventually(battery.reading, "a reading")["percent"] == approx(40)


def test_panels_are_capped_by_model_704(serve):
    server, panels = serve(without(DER, 713), "pv")
    panels.order(2, 300)
    assert writes(server, 4) == [
        {"WMaxLimPctRvrtTms": 300}, {"WMaxLimPctEnaRvrt": 0}, {"WMaxLimPct": 25}, {"WMaxLimPctEna": 1},
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("models", "kind"),
    [
        (changed(hybrid(), 124, InOutWRte_RvrtTms=None), "battery"),
        (changed(hybrid(), 123, WMaxLimPct_RvrtTms=None), "pv"),
        (changed(DER, 704, WSetRvrtTms=None), "battery"),
        (changed(DER, 704, WSetEnaRvrt=None), "battery"),
    ],
)
def test_a_device_with_no_revert_timer_is_read_but_never_steered(serve, models, kind):
    server, device = serve(models, kind)
    device.order(1, 300)
    assert "no setpoint with a revert timer" in fault(device)
    eventually(device.reading, "a reading")
    assert server.writes == []


@pytest.mark.parametrize(("how", "complaint"), [("locked", "refuses"), ("ignored", "does not keep")])
def test_a_timer_that_is_not_taken_stops_the_setpoint(serve, how, complaint):
    server, battery = serve(hybrid(), "battery")
    getattr(server, how).add("InOutWRte_RvrtTms")
    battery.order(1, 300)
    assert writes(server, 1) == [{"StorCtl_Mod": 0}]
    assert complaint in fault(battery)


def test_it_heals_after_an_update_that_moves_the_models_and_changes_a_factor(serve):
    server, panels = serve(hybrid(), "pv")
    eventually(panels.reading, "a reading")
    server.stop()
    fault(panels)
    server.lay_out({113: {"W": 700.0}} | without(changed(hybrid(), 123, WMaxLimPct_SF=0), 103, 124))
    server.start()
    eventually(lambda: panels.reading() == {"kw": 0.7} and not panels.fault, "the new reading")
    panels.order(1, 300)
    assert writes(server, 3)[1] == {"WMaxLimPct": 10}


def test_nothing_is_written_where_a_model_used_to_be(serve, monkeypatch):
    monkeypatch.setattr(modbus_device, "READ_EVERY_S", 600)
    server, battery = serve(hybrid(), "battery")
    eventually(battery.reading, "a reading")
    server.lay_out({121: {}} | hybrid())
    battery.order(1, 300)
    assert writes(server, 1) == [{"StorCtl_Mod": 0}]
    assert "moved its SunSpec models" in fault(battery)


@pytest.mark.parametrize(
    ("is_on", "timer_s", "is_lifted"), [(1, 360, True), (0, 360, False), (1, 0, False), (1, 3600, False)]
)
def test_a_cap_from_before_a_crash_is_lifted_but_not_somebody_else_s(serve, is_on, timer_s, is_lifted):
    server, panels = serve(changed(hybrid(), 123, WMaxLim_Ena=is_on, WMaxLimPct_RvrtTms=timer_s), "pv")
    panels.run_free(False)
    panels.close()
    panels._thread.join()
    assert server.writes == [{"WMaxLim_Ena": 0}] * is_lifted
