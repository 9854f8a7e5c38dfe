"""What goes into a machine's state machine, what it remembers, and what comes out.

Every time is in seconds on the monotonic clock, which a restart keeps and nobody can set.
"""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from firmware_bridge.box import Cycle, Delivery, Light, RunLength
from firmware_bridge.capabilities import Report
from firmware_bridge.chatter import Burst


class Phase(StrEnum):
    IDLE = "idle"
    PROMPTED = "prompted"  # The machine cannot be started from outside, so a person is asked to.
    ORDERED = "ordered"  # A start is decided, and it is certain that the relay has not moved.
    STARTING = "starting"
    UNSURE = "unsure"  # The start may or may not have reached the machine.
    RUNNING = "running"
    OVERDUE = "overdue"  # It has run far longer than its program takes.


@dataclass(frozen=True)
class MachineState:
    phase: Phase = Phase.IDLE
    since_s: float = 0.0  # When the start was given, the run began, or the machine fell idle.
    line: bool = False  # Whether the relay is held closed.
    line_until_s: float = 0.0  # When an idle machine's line is dropped.
    opened_s: float | None = -60.0  # When the relay was last opened. None while it may still be closed.
    given_s: float | None = None  # When the machine was last told to start or to go on.
    signal_since_s: float | None = None  # When an idle machine began to say that it runs.
    quiet_since_s: float | None = None
    lost_s: float | None = None  # Since when nothing could be seen of the run.
    restarted_s: float | None = None  # Set from a restart until the machine is seen to work.
    paused: bool = False
    signal_stuck: bool = False  # A person has overruled the running signal, so it is ignored until it drops.
    burst: Burst | None = None
    ran_before_s: float = 0.0  # How long the run had lasted when it was tried again in what may be a soak.
    halted_s: float | None = None  # When a connected machine said that it paused, if it has not run since.


class Drum(Enum):
    """What people have said of the drum."""

    EMPTY = auto()
    RESERVED = auto()  # Somebody is due to load it.
    LOADED = auto()  # It waits for its start.
    FAILED = auto()  # Its start or its run failed, and it needs a person.


class Command(Enum):
    START = auto()
    GIVE = auto()  # The ordered start is on record, so the relay may move.
    CONFIRM = auto()  # A person says that the machine runs.
    CLEAR = auto()  # Give up a prompt, or a run that is overdue.
    RELEASE = auto()  # Drop the line, unless a run may need it.
    RESTART = auto()  # The program has been restarted, and saw nothing while it was down.


@dataclass(frozen=True)
class Reading:
    """What the machine's wires and its power say. `running` is None while nothing tells."""

    running: bool | None = None
    delivery: Delivery = Delivery.GIVEN
    power_since_s: float | None = None
    is_lulled: bool = False  # The run draws next to nothing just now.
    cycles: tuple[Cycle, ...] = ()  # The runs that its power shows to have ended since the last reading.
    reachable: bool = True
    report: Report | None = None


@dataclass(frozen=True)
class Inputs:
    now_s: float
    reading: Reading
    length: RunLength
    drum: Drum = Drum.EMPTY
    pressed: bool = False
    command: Command | None = None
    pause: bool = False  # The plan wants the run paused just now.
    pause_ahead: bool = False  # It does so now or later in this run.
    counts_presses: bool = True  # False where a remote box has already refused the faulty ones.


@dataclass(frozen=True)
class Outputs:
    start: bool = False  # Give the start now. True in one step only.
    hold: bool = False  # Keep the line, or a start that is on its way.
    withhold: bool = False  # Keep a switched supply off.
    pause: bool = False
    light: Light = Light.OFF


class Change(Enum):
    PRESSED = auto()
    PROMPTED = auto()
    ORDERED = auto()
    UNSURE = auto()
    NOT_STARTED = auto()
    CONFIRMED = auto()
    ASSUMED = auto()  # With no signal to ask, the machine is taken to run.
    OVERDUE = auto()
    FINISHED = auto()
    STOPPED_EARLY = auto()
    INTERRUPTED = auto()  # Nobody saw the run end, and there is reason to doubt that it did.
    RAN_TOO_LONG = auto()


class Cause(Enum):
    BUTTON = auto()
    COMMAND = auto()
    MACHINE = auto()  # Its signal, its power, or the time that has passed.


@dataclass(frozen=True)
class MachineEvent:
    """`time_s` is when it really happened, which for a run's start or end may be some time ago."""

    change: Change
    time_s: float
    cause: Cause = Cause.MACHINE


@dataclass(frozen=True)
class Step:
    state: MachineState
    outputs: Outputs
    events: tuple[MachineEvent, ...]
