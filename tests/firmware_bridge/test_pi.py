import sys
from types import SimpleNamespace

import pytest

from firmware_bridge import pi
from firmware_bridge.box import BoxError, Light, Wiring
from firmware_bridge.mixed import open_wires


class Lgpio:
    """A stand-in with lgpio 0.2.2's signatures and constants, which records each call."""

    SET_PULL_UP, SET_PULL_DOWN, BOTH_EDGES = 32, 64, 3
    error = type("error", (Exception,), {})

    def __init__(self):
        self.labels = {0: "gpio-brcmstb@107d508500", 4: "pinctrl-rp1"}
        self.calls, self.levels, self.callbacks, self.refused = [], {}, {}, set()

    def _record(self, name, handle, *arguments):
        call = (name, handle >> 16, *arguments)
        if call in self.refused:
            raise self.error("refused")
        self.calls.append(call)

    def gpiochip_open(self, gpiochip):
        self._record("open", gpiochip << 16)
        return gpiochip << 16

    def gpiochip_close(self, handle):
        self._record("close", handle)

    def gpio_get_chip_info(self, handle):
        return [0, 54, f"gpiochip{handle >> 16}", self.labels[handle >> 16]]

    def gpio_claim_output(self, handle, gpio, level=0, flags=0):
        self._record("claim output", handle, gpio, level)

    def gpio_claim_alert(self, handle, gpio, edges, flags=0):
        self._record("claim alert", handle, gpio, edges, flags)
        self.levels.setdefault(gpio, int(flags == self.SET_PULL_UP))

    def gpio_set_debounce_micros(self, handle, gpio, micros):
        self._record("debounce", handle, gpio, micros)

    def gpio_read(self, handle, gpio):
        self._record("read", handle, gpio)
        return self.levels[gpio]

    def gpio_write(self, handle, gpio, level):
        self._record("write", handle, gpio, level)

    def callback(self, handle, gpio, edge, func):
        self.callbacks[gpio] = func
        return SimpleNamespace(cancel=lambda: self.callbacks.pop(gpio))

    def alert(self, gpio, level):
        self.levels[gpio] = level
        self.callbacks[gpio](4, gpio, level, 0)


FINDING_THE_CHIP = [("open", 0), ("close", 0), ("open", 4)]


@pytest.fixture(autouse=True)
def lgpio(monkeypatch, tmp_path):
    stand_in = Lgpio()
    for number in stand_in.labels:
        (tmp_path / f"gpiochip{number}").touch()
    monkeypatch.setattr(pi, "DEVICES", tmp_path)
    monkeypatch.setitem(sys.modules, "lgpio", stand_in)
    return stand_in


def open_box(driver="pulse", relay_pin=17, resume=(), **keys):
    wiring = Wiring(driver=driver, relay_pin=relay_pin, **keys)
    return open_wires({"w": wiring}, wake=lambda: None, resume=resume, monotonic=float)


def test_the_whole_history_of_a_pulse_on_an_active_low_relay(lgpio):
    box = open_box(relay_active_high=False, pulse_ms=10, button_pin=5, running_pin=6, led_pin=13)
    box.show("w", Light.RUNNING)
    box.show("w", Light.OFF)
    box.start("w")
    box.close()
    box.close()
    assert lgpio.calls == [
        *FINDING_THE_CHIP,
        *[("claim alert", 4, 6, 3, 32), ("debounce", 4, 6, 30_000), ("read", 4, 6)],
        ("claim output", 4, 17, 1),
        *[("claim alert", 4, 5, 3, 32), ("debounce", 4, 5, 30_000), ("read", 4, 5)],
        *[("claim output", 4, 13, 0), ("write", 4, 13, 1), ("write", 4, 13, 0)],
        *[("write", 4, 17, 0), ("write", 4, 17, 1)],
        ("close", 4),
    ]
    assert not lgpio.callbacks


@pytest.mark.parametrize("active_high", [True, False])
@pytest.mark.parametrize(
    ("driver", "resume", "on"),
    [("hold-to-end", ["w"], True), ("hold-to-end", [], False), ("pulse", ["w"], False)],
)
def test_a_relay_is_claimed_at_its_level_and_left_there(lgpio, driver, resume, on, active_high):
    open_box(driver, resume=resume, relay_active_high=active_high).close()
    assert lgpio.calls == [*FINDING_THE_CHIP, ("claim output", 4, 17, on == active_high), ("close", 4)]


def test_a_button_held_at_start_up_is_no_press(lgpio):
    lgpio.levels[5] = 0
    box = open_box(button_pin=5)
    lgpio.alert(5, 0)
    lgpio.alert(5, 1)
    assert box.presses() == []
    lgpio.alert(5, 0)
    assert box.presses() == ["w"]


def test_a_busy_pin_is_named_and_drops_no_held_line(lgpio):
    lgpio.refused = {("claim output", 4, 13, 0)}
    box = open_box("hold-to-end", resume=["w"], led_pin=13)
    box.show("w", Light.RUNNING)
    assert "w: cannot claim led_pin 13: refused" in box.faults()[0]
    box.close()
    assert lgpio.calls == [*FINDING_THE_CHIP, ("claim output", 4, 17, 1), ("close", 4)]


def test_one_relay_that_fails_on_close_does_not_keep_the_others_on(lgpio):
    wirings = {str(pin): Wiring(driver="hold-to-start", relay_pin=pin) for pin in (17, 22, 23)}
    box = pi.open_pin_box(wirings, wake=print, resume=())
    lgpio.refused = {("write", 4, 22, 0)}
    with pytest.raises(BoxError, match="relay_pin 22"):
        box.close()
    assert lgpio.calls[-3:] == [("write", 4, 23, 0), ("write", 4, 17, 0), ("close", 4)]


def test_an_active_high_input_is_refused_where_the_board_pulls_up():
    box = open_box(running_pin=2, running_active_high=True)
    assert ("fixed pull-up" in box.faults()[0], box.running("w")) == (True, None)


@pytest.mark.parametrize(
    ("key", "refusal"),
    [
        ("relay_pin", ("claim output", 4, 17, 0)),
        ("pause_pin", ("claim output", 4, 27, 0)),
        ("led_pin", ("claim output", 4, 13, 0)),
        ("button_pin", ("claim alert", 4, 5, 3, 32)),
        ("running_pin", ("claim alert", 4, 6, 3, 32)),
    ],
)
def test_a_busy_pin_is_one_machines_fault_until_it_is_free(lgpio, key, refusal):
    lgpio.refused, clock = {refusal}, SimpleNamespace(now_s=0)
    wirings = {
        "bad": Wiring(
            driver="hold-to-start", relay_pin=17, pause_pin=27, led_pin=13, button_pin=5, running_pin=6
        ),
        "good": Wiring(driver="hold-to-start", relay_pin=22, button_pin=23),
    }
    box = open_wires(wirings, wake=list, resume=(), monotonic=lambda: clock.now_s)
    lgpio.alert(23, 0)
    box.start("good")
    assert (box.presses(), lgpio.calls[-1]) == (["good"], ("write", 4, 22, 1))
    clock.now_s = 60
    box.poll()
    (fault,) = box.faults()
    assert fault.startswith(f"bad: cannot claim {key}") and box.reachable("bad") == (key != "relay_pin")
    lgpio.refused, clock.now_s = set(), 120
    box.poll()
    assert (box.faults(), box.reachable("bad"), refusal in lgpio.calls) == ([], True, True)
    box.close()


def test_a_resumed_line_that_was_busy_is_not_claimed_until_it_is_released(lgpio):
    lgpio.refused, clock = {("claim output", 4, 17, 1)}, SimpleNamespace(now_s=0)
    wirings = {"w": Wiring(driver="hold-to-end", relay_pin=17)}
    box = open_wires(wirings, wake=list, resume=["w"], monotonic=lambda: clock.now_s)
    with pytest.raises(BoxError, match="cannot claim relay_pin 17"):
        box.start("w")
    lgpio.refused, clock.now_s = set(), 60
    box.poll()
    assert lgpio.calls == FINDING_THE_CHIP
    box.release("w")
    clock.now_s = 120
    box.poll()
    assert (box.faults(), lgpio.calls) == ([], [*FINDING_THE_CHIP, ("claim output", 4, 17, 0)])


def test_a_missing_lgpio_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "lgpio", None)
    with pytest.raises(BoxError, match="apt install python3-lgpio"):
        open_box()


def test_a_read_only_working_directory_is_named(monkeypatch, tmp_path):
    (tmp_path / "lgpio.py").write_text("raise FileNotFoundError('.lgd-nfy-3')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lgpio")
    with pytest.raises(BoxError, match="writable directory"):
        open_box()


def test_a_chip_that_cannot_be_opened_points_to_the_group(lgpio):
    lgpio.refused = {("open", 4)}
    with pytest.raises(BoxError, match=r"gpiochip4.*group gpio"):
        open_box()


def test_another_board_is_refused_with_its_labels(lgpio):
    lgpio.labels[4] = "INT34BB:00"
    with pytest.raises(BoxError, match="INT34BB:00"):
        open_box()
    assert lgpio.calls == [*FINDING_THE_CHIP, ("close", 4)]


def test_a_room_with_no_pins_needs_no_gpio(monkeypatch):
    monkeypatch.setitem(sys.modules, "lgpio", None)
    box = open_box("advise", relay_pin=None)
    box.start("w")
    box.release("w")
    box.show("w", Light.WAITING)
    assert (box.running("w"), box.presses()) == (None, [])
    box.close()
