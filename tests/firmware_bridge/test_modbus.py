import os
import select
import subprocess
import sys
import threading
from contextlib import suppress

import pytest

from firmware_bridge import modbus
from firmware_bridge.box import BoxError, Delivery, Modbus, Wiring
from firmware_bridge.modbus import ModbusBox
from tests.devices import SimulatedBoard, SimulatedPort
from tests.service import eventually


class Bench:
    """Each machine's name is its driver, and its coil and input have the same number."""

    def __init__(self, board):
        self.board, self.now_s, self.boxes, self.woken = board, 0.0, [], threading.Event()

    def open(self, *drivers, resume=(), sensed=True, pulse_ms=20, more=None):
        wirings = {
            driver: Wiring(
                driver=driver,
                pulse_ms=pulse_ms,
                modbus=self.board.settings(coil=number, running_input=number if sensed else None),
            )
            for number, driver in enumerate(drivers)
        }
        box = ModbusBox(
            wirings | (more or {}), wake=self.woken.set, resume=resume, monotonic=lambda: self.now_s
        )
        self.boxes.append(box)
        return box

    def ready(self, *drivers, **options):
        box = self.open(*drivers, **options)
        eventually(lambda: all(map(box.reachable, drivers)), "the board")
        return box


@pytest.fixture
def board():
    with SimulatedBoard() as board:
        yield board


@pytest.fixture
def bench(board, monkeypatch):
    monkeypatch.setattr(modbus, "READ_EVERY_S", 0.02)
    yield (bench := Bench(board))
    for box in bench.boxes:
        with suppress(BoxError):
            box.close()


def started(box, machine):
    box.start(machine)
    eventually(lambda: box.delivery(machine) is not Delivery.PENDING, "the delivery")
    return box.delivery(machine)


def test_a_start_is_one_pulse(bench, board):
    box = bench.ready("pulse", pulse_ms=300)
    box.start("pulse")
    box.start("pulse")
    box.release("pulse")
    eventually(lambda: len(board.levels(0)) == 3, "the pulse to end")
    assert box.delivery("pulse") is Delivery.GIVEN
    box.close()
    assert board.levels(0) == [False, True, False]


@pytest.mark.parametrize("driver", ["hold-to-start", "hold-to-end"])
def test_a_held_signal_lasts_until_it_is_released(bench, board, driver):
    box = bench.ready(driver)
    box.release(driver)
    assert started(box, driver) is Delivery.GIVEN
    board.inputs[0] = True
    eventually(lambda: box.running(driver), "the input")
    assert board.coils[0]
    eventually(lambda: box.release(driver) or not board.coils[0], "the release")
    box.close()
    assert board.levels(0) == [False, True, False]


def test_running_follows_the_input_and_is_unknown_while_the_board_is_away(bench, board):
    box = bench.ready("pulse")
    eventually(lambda: box.running("pulse") is False, "the input")
    bench.woken.clear()
    board.inputs[0] = True
    eventually(lambda: box.running("pulse") and bench.woken.is_set(), "the input")
    board.stop()
    assert board.address in eventually(box.faults, "a fault")[0]
    assert (box.running("pulse"), box.reachable("pulse")) == (None, False)
    board.start()
    eventually(lambda: box.running("pulse"), "the board to return")
    assert box.faults() == []


def test_an_open_coil_shows_that_a_machine_which_needs_it_does_not_run(bench, board):
    board.coils[0] = True
    box = bench.ready("hold-to-end", "pulse", resume=["hold-to-end"], sensed=False)
    assert box.running("hold-to-end") is None
    board.coils[0] = False  # The board has lost its power.
    eventually(lambda: box.running("hold-to-end") is False, "the open coil")
    assert box.running("pulse") is None


def test_a_board_with_no_input_is_still_missed(bench, board):
    box = bench.ready("pulse", sensed=False)
    board.stop()
    eventually(lambda: not box.reachable("pulse"), "the loss")


@pytest.mark.parametrize("asks_in_between", [True, False])
def test_a_start_is_never_sent_late(bench, board, asks_in_between):
    box = bench.ready("pulse")
    board.stop()
    eventually(box.faults, "a fault")
    box.start("pulse")
    assert box.delivery("pulse") is Delivery.PENDING
    bench.now_s += 6
    if asks_in_between:
        assert box.delivery("pulse") is Delivery.REFUSED
    board.start()
    eventually(lambda: not box.faults(), "the board to return")
    box.close()
    assert (box.delivery("pulse"), board.levels(0)) == (Delivery.REFUSED, [False])


def test_an_unanswered_start_is_not_repeated_and_is_switched_off(bench, board):
    box = bench.ready("pulse")
    board.answers_to_lose = 1
    assert started(box, "pulse") is Delivery.UNKNOWN
    eventually(lambda: not board.coils[0] and not box.faults(), "the end of the pulse")
    assert board.levels(0) == [False, True, False]


def test_off_is_tried_until_it_is_confirmed(bench, board):
    box = bench.ready("hold-to-start")
    started(box, "hold-to-start")
    board.writes_to_fail = 4
    box.release("hold-to-start")
    eventually(lambda: "may still be closed" in "".join(box.faults()), "a fault")
    eventually(lambda: not box.faults(), "the fault to clear")
    assert (board.writes_to_fail, board.levels(0)) == (0, [False, True, False])


@pytest.mark.parametrize(
    ("resumed", "sensed", "runs", "kept"),
    [
        (True, True, True, True),
        (True, False, False, True),
        (True, True, False, True),
        (False, True, True, False),
    ],
)
def test_opening_idles_every_coil_but_a_resumed_hold_to_end(bench, board, resumed, sensed, runs, kept):
    drivers = ("hold-to-end", "hold-to-start", "pulse")
    board.coils[:3], board.inputs[:3] = [True] * 3, [runs] * 3
    box = bench.ready(*drivers, resume=drivers if resumed else (), sensed=sensed)
    box.close()
    assert board.coils[:3] == [kept, False, False]
    assert board.levels(0) == ([] if kept else [False])


def test_a_resumed_hold_outlasts_a_board_that_comes_late(bench, board):
    board.coils[0] = board.inputs[0] = True
    board.stop()
    box = bench.open("hold-to-end", resume=["hold-to-end"])
    eventually(box.faults, "a fault")
    board.start()
    eventually(lambda: box.running("hold-to-end"), "the input")
    assert board.writes == []
    box.release("hold-to-end")
    eventually(lambda: not board.coils[0], "the release")


def test_closing_ends_a_pulse_and_keeps_only_a_hold_to_end(bench, board):
    drivers = ("hold-to-end", "hold-to-start", "pulse")
    box = bench.ready(*drivers, pulse_ms=300)
    assert [started(box, driver) for driver in drivers] == [Delivery.GIVEN] * 3
    box.close()
    assert board.coils[:3] == [True, False, False]


def test_closing_says_when_a_relay_cannot_be_dropped(bench, board):
    box = bench.ready("hold-to-start")
    started(box, "hold-to-start")
    board.stop()
    with pytest.raises(BoxError, match=r"hold-to-start: .* may still be closed"):
        box.close()


def test_a_wrong_coil_or_unit_is_named_and_spoils_no_neighbour(bench, board):
    wrong = {
        "coil": Wiring(driver="pulse", modbus=board.settings(coil=400)),
        "unit": Wiring(driver="pulse", modbus=board.settings(unit=9, coil=1)),
    }
    box = bench.ready("pulse", more=wrong)
    eventually(lambda: len(box.faults()) == 2, "both faults")
    assert ["Check modbus.coil" in box.faults()[0], "Check modbus.unit" in box.faults()[1]] == [True, True]
    assert not box.reachable("coil") and not box.reachable("unit")
    assert started(box, "pulse") is Delivery.GIVEN


def test_an_input_that_cannot_be_read_stops_no_start(bench, board):
    box = bench.open(more={"w": Wiring(driver="pulse", modbus=board.settings(coil=0, running_input=400))})
    assert "modbus.running_input" in eventually(box.faults, "a fault")[0]
    assert (started(box, "w"), box.running("w")) == (Delivery.GIVEN, None)
    eventually(lambda: board.levels(0) == [False, True, False], "the pulse to end")


def test_a_board_on_a_serial_line_is_pulsed_and_read(tmp_path):
    done = threading.Event()

    def cable(one, other):
        while not done.is_set():
            for end in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if end == one else one, os.read(end, 256))

    with SimulatedPort(tmp_path, "pi") as near, SimulatedPort(tmp_path, "board") as far:
        (carrying := threading.Thread(target=cable, args=(near.far_end, far.far_end), daemon=True)).start()
        with SimulatedBoard(serial=far.device) as board:
            board.inputs[2] = True
            wiring = Wiring(driver="pulse", modbus=Modbus(address=near.device, coil=3, running_input=2))
            box = ModbusBox({"washer": wiring}, wake=lambda: None)
            eventually(lambda: box.running("washer"), "the input")
            assert started(box, "washer") is Delivery.GIVEN
            box.close()
            assert board.levels(3) == [False, True, False]
        done.set()
        carrying.join()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"unit": 0}, "every board"),
        ({"baud": 19200}, "same modbus.baud"),
        ({"address": "tcp://127.0.0.1:70000"}, "port"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, keys, complaint):
    line = {"address": str(tmp_path / "tty")}
    wirings = {
        "one": Wiring(driver="pulse", modbus=Modbus(coil=0, **line)),
        "two": Wiring(driver="pulse", modbus=Modbus(coil=1, **line | keys)),
    }
    with pytest.raises(BoxError, match=complaint):
        ModbusBox(wirings, wake=lambda: None)


def test_a_room_with_no_such_devices_loads_none_of_their_libraries():
    script = "import sys, firmware_bridge.modbus, firmware_bridge.meters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pymodbus", "serial"} & set(loaded)
