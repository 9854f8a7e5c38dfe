"""The only cases in which a rule may give way. No design could avoid any of them, and each says why."""

from enum import Enum


class Excuse(Enum):
    BAD_BUTTON = (
        "the button is stuck or chatters",
        "A finger cannot be told from the fault.",
    )
    FIRST_CHATTER = (
        "a chattering button's first two starts",
        "They look like a person's press and a second try.",
    )
    DOUBLE_TAP = (
        "a second press within ten seconds",
        "It cannot be told from a bounce, and a second pulse can be a second payment.",
    )
    SEEMS_TO_RUN = (
        "an idle machine seems to run",
        "Its signal is on, its power has only just fallen, or its line is held and nothing shows the end. "
        "A start could cut a run or pay twice.",
    )
    SEEMS_IDLE = (
        "nothing shows that it still runs, and its time is up",
        "A line that is never dropped would start the next load at once.",
    )
    UNSEEN_START = (
        "an earlier start could not be seen, or no record of it survived",
        "The machine was started with nothing to show it, or the disk was out and the power then went.",
    )
    UNSEEN_END = (
        "nothing showed that the run failed",
        "The machine has no signal, the signal was stuck, or the run stopped so late that a shorter "
        "program would have looked the same.",
    )
    START_IN_DOUBT = (
        "the program, the power or the link died as the start was given",
        "No record can show whether the relay moved, so the signal decides or a person is asked.",
    )
    ALL_RECORDS_LOST = (
        "the disk failed and the power went",
        "Neither the disk nor memory then holds the job, or says whether it was started.",
    )
    OUT_OF_REACH = (
        "the service was down, or the machine out of reach",
        "Nothing was there to move the relay.",
    )
    WRONG_CLOCK = (
        "the clock was wrong at boot, or for over an hour",
        "A Pi has no other source of time.",
    )
    ROOM_CLOSES = (
        "the room closes first",
        "After something unforeseen, the run no longer fits the opening hours.",
    )
    FUSE = (
        "the fuse comes first",
        "After something unforeseen, the loads that are due do not fit the fuse together.",
    )

    def __init__(self, case, reason):
        self.case, self.reason = case, reason


class Broken(BaseException):
    """Not an `Exception`, so that it passes the handlers of the box whose relay has just moved."""

    def __init__(self, rule, what, drum=None):
        super().__init__(f"rule {rule}: {what}")
        self.rule, self.drum = rule, drum


def excuse(world, rule, why, drum):
    """Excuses are counted, so that one which grows too wide shows."""
    world.counts[f"excused, rule {rule}: {why.case}"] += 1
    world.note(f"  excused: {why.case}", drum)
