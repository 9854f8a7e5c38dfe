"""One machine on a remote box: the controller's orders go into its state machine, and a report comes out."""

import logging
import math
from collections import deque

from firmware_bridge.box import Box, BoxError, Delivery, RunLength
from firmware_bridge.machine_state import Change, Command, MachineState, Phase, Reading
from firmware_bridge.remote.messages import Order, Receipt, Report, Start, digest, new_id
from firmware_bridge.standalone import Standalone
from firmware_bridge.state_machine import REPEAT_S, is_double_tap

log = logging.getLogger(__name__)

_REMEMBERED_IDS = 1000


class RemoteMachine:
    """Its own times count from the start of the box's program, as those in the messages do."""

    def __init__(self, machine: str, wires: Box, standalone: Standalone) -> None:
        self._machine, self._wires, self._standalone = machine, wires, standalone
        self._driver, self._digest = wires.wirings[machine].policy, digest(wires.wirings[machine])
        self._answered: deque[str] = deque(maxlen=_REMEMBERED_IDS)
        self._ack: Receipt | None = None
        self._press: Receipt | None = None
        self._press_new_until_s = -math.inf
        self._last_start_id = "earlier"
        self._cleared_id: str | None = None
        self._length: RunLength | None = None
        self._may_pause = self._pause = False

    def turn(self, now_s: float, *, pressed: bool, start: Start | None, order: Order | None) -> Report:
        """`order` is None while the link is down."""
        self._standalone.read(self._machine)
        if order or self._state.phase is Phase.IDLE:
            self._length = order.length if order else None
        # A pause that was cut short stays over: begun again, it would split a phase.
        self._may_pause = order is not None and (self._may_pause or not order.paused)
        has_pause_line = self._wires.wirings[self._machine].pause_pin is not None
        self._pause = bool(order and order.paused and self._may_pause and has_pause_line)
        if pressed:
            self._take_press(now_s)
        self._decide()
        # Before the order: a start that crossed a press may come together with the news that it was taken.
        if start and start.id not in self._answered:
            self._answered.append(start.id)
            self._ack = Receipt(id=start.id, delivery=self._answer(start, now_s))
        if order:
            self._note(order)
        light = order.light if order and not self._has_untold_start else None
        reading = self._standalone.act(self._machine, light)
        self._ack, self._press = self._settled(self._ack, reading), self._settled(self._press, reading)
        return Report(
            wiring=self._digest,
            reachable=self._wires.reachable(self._machine),
            running=self._standalone.readings[self._machine].running,
            door_open=self._is_door_open(),
            holding=self._last_start_id if self._state.line else None,
            ack=self._ack,
            press=self._press,
            press_is_new=now_s < self._press_new_until_s,
        )

    @property
    def _state(self) -> MachineState:
        return self._standalone.states[self._machine]

    @property
    def _has_untold_start(self) -> bool:
        """Whether the button has started the machine, and the controller has yet to take that in."""
        return self._press_new_until_s == math.inf

    def _is_door_open(self) -> bool | None:
        try:
            return self._wires.is_door_open(self._machine)
        except BoxError:  # A door contact that cannot be read must not stop the buttons.
            return None

    def _decide(self, command: Command | None = None, *, pressed: bool = False) -> set[Change]:
        return self._standalone.decide(
            self._machine, pressed=pressed, command=command, length=self._length, pause=self._pause
        )

    def _take_press(self, now_s: float) -> None:
        # With no relay here, the press is only passed on, and the controller decides.
        changes = self._decide(pressed=True) if self._driver.has_relay else {Change.PRESSED}
        if Change.PRESSED not in changes:
            return
        press_id, self._may_pause, self._pause = new_id(), False, False
        log.info(
            "%s: the button %s", self._machine, "starts it" if Change.ORDERED in changes else "is pressed"
        )
        if Change.ORDERED in changes:
            self._last_start_id = press_id
            self._press, self._press_new_until_s = Receipt(id=press_id, delivery=Delivery.PENDING), math.inf
        elif not self._has_untold_start:
            # Nothing moved here. The controller may end a pause or switch a plug, but not hours later.
            self._press = Receipt(id=press_id, delivery=Delivery.GIVEN)
            self._press_new_until_s = now_s + REPEAT_S

    def _answer(self, start: Start, now_s: float) -> Delivery:
        if self._press and self._has_untold_start:
            log.info("%s: the button came before start %s", self._machine, start.id)
            return self._press.delivery
        if now_s > start.expires_s:
            obstacle = "it has expired"
        elif is_double_tap(self._state, self._standalone.now_s()):
            obstacle = f"the machine was started less than {REPEAT_S} s ago"
        elif Change.ORDERED not in self._decide(Command.START):
            obstacle = "the machine is in a run"
        else:
            log.info("%s: start %s is taken", self._machine, start.id)
            self._last_start_id = start.id
            return Delivery.PENDING
        log.warning("%s: start %s is refused: %s", self._machine, start.id, obstacle)
        return Delivery.REFUSED

    def _note(self, order: Order) -> None:
        if self._press and order.press_taken == self._press.id:
            self._press_new_until_s = -math.inf
        # A person's word that the signal is stuck is about one start, and must never cut a later one.
        is_cleared = order.length is not None and order.length.most_s == 0
        self._cleared_id = (self._cleared_id or self._last_start_id) if is_cleared else None
        if self._state.line and order.release == self._last_start_id:
            is_overruled = self._cleared_id == order.release and self._state.phase is Phase.OVERDUE
            self._decide(Command.CLEAR if is_overruled else Command.RELEASE)

    def _settled(self, receipt: Receipt | None, reading: Reading) -> Receipt | None:
        if not receipt or receipt.delivery is not Delivery.PENDING or self._state.phase is Phase.ORDERED:
            return receipt
        return Receipt(id=receipt.id, delivery=reading.delivery)
