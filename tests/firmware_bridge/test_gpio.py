import gc
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import pytest
from gpiozero.pins.mock import MockFactory

from firmware_bridge import outputs
from firmware_bridge.box import BoxError, Light, Wiring
from firmware_bridge.gpio import GpioBox
from firmware_bridge.simulated import ManualTimer

RELAY, BUTTON, RUNNING, LED = 17, 5, 6, 13


class Bench:
    """One machine's box on gpiozero's plain mock pins."""

    def __init__(self, driver="pulse", **keys):
        self.pins, self.timer, self.wake = MockFactory(), ManualTimer(), Mock(spec=lambda: None)
        wiring = Wiring(
            driver=driver, relay_pin=RELAY, button_pin=BUTTON, running_pin=RUNNING, led_pin=LED, **keys
        )
        self.box = GpioBox({"w": wiring}, lambda _: self.pins, wake=self.wake, timer=self.timer)

    def levels(self, pin=RELAY):
        return [change.state for change in self.pins.pin(pin).states]

    def press(self):
        self.pins.pin(BUTTON).drive_low()
        self.pins.pin(BUTTON).drive_high()


def wait_until(condition):
    while not condition():
        time.sleep(0.001)


def test_only_the_timer_ends_a_pulse_and_a_second_start_adds_nothing():
    bench = Bench(pulse_ms=80)
    bench.box.start("w")
    bench.box.start("w")
    bench.box.release("w")
    assert bench.levels() == [False, True]
    assert [seconds for seconds, _ in bench.timer.pending] == [0.08]
    bench.timer.fire()
    assert bench.levels() == [False, True, False]
    bench.box.start("w")
    assert bench.levels() == [False, True, False, True]


@pytest.mark.parametrize("driver", ["hold-to-start", "hold-to-end"])
def test_a_signal_is_held_until_release(driver):
    bench = Bench(driver)
    bench.box.start("w")
    bench.timer.fire()
    assert bench.levels() == [False, True]
    bench.box.release("w")
    assert bench.levels() == [False, True, False]


@pytest.mark.parametrize(("driver", "still_on"), [("hold-to-start", False), ("hold-to-end", True)])
def test_only_a_hold_to_end_line_outlasts_close_and_collection(driver, still_on):
    bench = Bench(driver)
    bench.box.start("w")
    bench.box.close()
    del bench.box
    gc.collect()
    relay = bench.pins.pin(RELAY)
    assert (relay.function, relay.state) == ("output", still_on)


def test_close_waits_out_a_pulse(monkeypatch):
    bench, waits = Bench(pulse_ms=2000), []
    clock = Mock(monotonic=Mock(side_effect=[10.0, 10.5]), sleep=lambda s: waits.append((s, bench.levels())))
    monkeypatch.setattr(outputs, "time", clock)
    bench.box.start("w")
    bench.box.close()
    bench.timer.fire()
    assert waits == [(1.5, [False, True])]
    assert bench.levels() == [False, True, False]


def test_a_process_that_exits_without_close_ends_its_pulse_and_keeps_its_held_line():
    script = """
import atexit
atexit.register(lambda: print([(pins.pin(n).function, pins.pin(n).state) for n in (17, 22)]))
from gpiozero.pins.mock import MockFactory
from firmware_bridge.box import Wiring
from firmware_bridge.gpio import GpioBox
pins = MockFactory()
wirings = {"a": Wiring(driver="pulse", relay_pin=17), "b": Wiring(driver="hold-to-end", relay_pin=22)}
box = GpioBox(wirings, lambda _: pins, wake=print)
box.start("a")
box.start("b")
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (ran.stdout, ran.stderr) == ("[('output', False), ('output', True)]\n", "")


def test_a_pulse_that_cannot_be_ended_is_reported_and_tried_again(monkeypatch):
    bench = Bench()
    bench.box.start("w")
    with monkeypatch.context() as broken:
        broken.setattr(bench.pins.pin(RELAY), "_set_state", Mock(side_effect=OSError("gone")))
        bench.timer.fire()
        with pytest.raises(BoxError, match="could not be ended"):
            bench.box.start("w")
    bench.timer.fire()
    assert bench.levels() == [False, True, False]


def test_a_timer_that_cannot_start_leaves_the_relay_off():
    pins, timer = MockFactory(), Mock(side_effect=RuntimeError("no thread"))
    box = GpioBox({"w": Wiring(driver="pulse", relay_pin=RELAY)}, lambda _: pins, wake=print, timer=timer)
    with pytest.raises(BoxError, match="no thread"):
        box.start("w")
    assert not pins.pin(RELAY).state


def test_a_press_is_told_once_even_if_waking_fails():
    bench = Bench()
    bench.wake.side_effect = RuntimeError
    bench.press()
    bench.press()
    assert (bench.box.presses(), bench.box.presses(), bench.wake.call_count) == (["w"], [], 2)


@pytest.mark.parametrize("active_high", [True, False])
def test_each_change_of_the_running_input_wakes(active_high):
    bench = Bench(running_active_high=active_high)
    pin, seen = bench.pins.pin(RUNNING), [bench.box.running("w")]
    for drive in [pin.drive_high, pin.drive_low] if active_high else [pin.drive_low, pin.drive_high]:
        drive()
        seen.append(bench.box.running("w"))
    assert (seen, bench.wake.call_count) == ([False, True, False], 2)


def test_a_pin_used_twice_is_named():
    pins = MockFactory()
    box = GpioBox({"w": Wiring(driver="pulse", relay_pin=17, led_pin=17)}, lambda _: pins, wake=print)
    assert "w: cannot claim led_pin 17" in box.faults()[0]


def test_a_closed_box_refuses_to_start():
    bench = Bench()
    bench.box.close()
    bench.box.close()
    with pytest.raises(BoxError, match="closed"):
        bench.box.start("w")
    assert bench.levels() == [False]


def test_an_unchanged_light_is_not_written_again_and_close_puts_it_out(monkeypatch):
    bench = Bench()
    led = bench.pins.pin(LED)
    monkeypatch.setattr(led, "_set_state", write := Mock(wraps=led._set_state))
    for _ in range(3):
        bench.box.show("w", Light.RUNNING)
    bench.box.close()
    assert [call.args for call in write.call_args_list] == [(True,), (False,)]


def test_one_thread_blinks_all_lights_each_at_its_rate(monkeypatch):
    monkeypatch.setattr(outputs, "BEAT_SECONDS", 0.002)
    lights = {"slow": Light.WAITING, "fast": Light.ATTENTION, "steady": Light.RUNNING}
    pins = {machine: MockFactory() for machine in lights}
    before = set(threading.enumerate())
    box = GpioBox(dict.fromkeys(lights, Wiring(driver="advise", led_pin=LED)), pins.get, wake=print)
    for machine in ("fast", "steady", "slow"):
        box.show(machine, lights[machine])
    (blinker,) = set(threading.enumerate()) - before
    wait_until(lambda: len(pins["slow"].pin(LED).states) > 8 or not blinker.is_alive())
    box.close()
    blinker.join()
    changes = {machine: len(pins[machine].pin(LED).states) - 1 for machine in lights}
    assert changes["fast"] > 3 * changes["slow"] > 3 * changes["steady"] == 6
