import gc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.box import BoxError, Light, Wiring
from firmware_bridge.simulated import ManualTimer, SimulatedRoom

DRIVERS = ["pulse", "hold-to-start", "hold-to-end"]
PINS = {"relay_pin": 17, "button_pin": 5, "running_pin": 6, "led_pin": 13}


class Scene:
    def __init__(self, driver="pulse", *, machines=("w",), state_file=None, resume=(), **keys):
        self.now, self.timer = 1000, ManualTimer()
        wirings = dict.fromkeys(machines, Wiring(driver=driver, pulse_ms=10, **PINS | keys))
        self.room = SimulatedRoom(wirings, lambda: self.now, lambda _: 600, state_file)
        self.open(resume)

    def open(self, resume=()):
        self.box = self.room.open_box(wake=lambda: None, resume=resume, timer=self.timer)

    def advance(self, seconds):
        self.now += seconds
        self.timer.fire()
        self.room.step()


@pytest.mark.parametrize("active_high", [True, False])
def test_a_pulse_runs_the_machine_for_its_time(active_high):
    scene = Scene(relay_active_high=active_high, running_active_high=active_high)
    scene.box.start("w")
    assert scene.box.running("w")
    scene.advance(599)
    assert scene.box.running("w")
    scene.advance(1)
    assert scene.box.running("w") is False
    assert (scene.room.relay_history("w"), scene.room.starts("w")) == ([False, True, False], 1)


@given(st.sampled_from(DRIVERS), st.booleans(), st.lists(st.tuples(st.booleans(), st.booleans()), max_size=4))
def test_an_idle_relay_never_shows_on_through_restarts(driver, active_high, restarts):
    scene = Scene(driver, relay_active_high=active_high)
    for clean, resumed in restarts:
        if clean:
            scene.box.close()
        scene.open(["w"] if resumed and driver != "hold-to-end" else [])
    scene.box.close()
    assert scene.room.relay_history("w") == [False]


@pytest.mark.parametrize("clean", [True, False])
@pytest.mark.parametrize("running_pin", [6, None])
def test_a_restart_keeps_a_held_machine_running(clean, running_pin):
    scene = Scene("hold-to-end", running_pin=running_pin)
    scene.box.start("w")
    if clean:
        scene.box.close()
    scene.open(["w"])
    gc.collect()
    assert (scene.room.is_running("w"), scene.room.relay_history("w")) == (True, [False, True])
    scene.box.release("w")
    assert not scene.room.is_running("w")


def test_a_resumed_line_stays_on_until_released_whatever_the_signal_says():
    scene = Scene("hold-to-end")
    scene.box.start("w")
    scene.advance(600)
    scene.open(["w"])
    assert (scene.box.running("w"), scene.room.relay_history("w")) == (False, [False, True])
    scene.box.release("w")
    assert scene.room.relay_history("w") == [False, True, False]


def test_a_crashed_box_moves_nothing():
    scene = Scene()
    scene.box.start("w")
    crashed = scene.box
    scene.open(["w"])
    scene.advance(1)
    crashed.start("w")
    scene.room.press("w")
    assert scene.room.relay_history("w") == [False, True, False]
    assert (crashed.presses(), scene.box.presses(), scene.box.running("w")) == ([], ["w"], True)


def test_a_jammed_machine_counts_the_pulse_and_stands_still():
    scene = Scene()
    scene.room.jam("w")
    scene.box.start("w")
    assert (scene.room.starts("w"), scene.box.running("w")) == (1, False)


def test_an_overrun_lengthens_the_run_under_way_or_the_next():
    scene = Scene()
    scene.room.overrun("w", 30)
    scene.room.start_at_panel("w")
    scene.room.overrun("w", 70)
    scene.advance(699)
    assert scene.box.running("w")
    scene.advance(1)
    assert (scene.box.running("w"), scene.room.starts("w")) == (False, 0)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_run_goes_on_in_the_next_process(tmp_path, driver):
    state_file = tmp_path / "room.json"
    first = Scene(driver, state_file=state_file)
    assert first.room.saved_at is None
    first.box.start("w")
    second = Scene(driver, state_file=state_file, resume=["w"])
    assert (second.box.running("w"), second.room.starts("w"), second.room.saved_at) == (True, 1, 1000)
    second.advance(600)
    assert (second.box.running("w"), second.room.saved_at) == (False, 1600)


def test_a_damaged_state_file_is_named(tmp_path):
    (tmp_path / "room.json").write_text("{")
    with pytest.raises(BoxError, match=r"room\.json"):
        Scene(state_file=tmp_path / "room.json")


def test_a_button_that_is_not_wired_cannot_be_pressed():
    with pytest.raises(BoxError, match="button_pin"):
        Scene(button_pin=None).room.press("w")


def test_38_machines_share_pin_numbers_and_nothing_else():
    machines = [f"m{number}" for number in range(38)]
    scene = Scene(machines=machines)
    scene.box.start("m7")
    scene.room.press("m9")
    assert [machine for machine in machines if scene.box.running(machine)] == ["m7"]
    assert scene.box.presses() == ["m9"]


def test_an_led_keeps_no_history():
    scene = Scene()
    for light in [Light.OFF, Light.RUNNING] * 50:
        scene.box.show("w", light)
    assert scene.room.light("w") is Light.RUNNING
    assert [change.state for change in scene.room._wires["w"]["led_pin"].states] == [True]
