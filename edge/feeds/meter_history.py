"""A meter's history as mean power, whether the file has power, energy per step or a counter."""

import numpy as np

from edge.domain.series import Series
from edge.domain.time import HOUR, Floats
from edge.tables.timeline import Timeline
from edge.tables.units import MOST_KW, Unit, words

_COUNTER = {"counter", "cumulative", "register", "mätarställning", "ställning"}
_PER_STEP = {"step", "consumption", "usage", "förbrukning", "elförbrukning", "användning", "elanvändning"}
_RISES_OF_A_COUNTER = 24
_LONGEST_BETWEEN_READINGS_S = 1.5 * HOUR


def mean_kw(line: Timeline, values: Floats, unit: Unit, label: str) -> Series:
    """`label` is the column's heading and the user's --unit, which may say that it is a counter."""
    # Portals with 24 rows for every day fill the skipped hour with 0, and add up the repeated one.
    values = np.where(line.ambiguous | (line.skipped & (values == 0)), np.nan, values)
    if not unit.is_energy:
        return line.series(values)
    rows = line.in_order(values)
    rows = rows[~np.isnan(values[rows])]
    if _is_counter(line, values[rows], set(words(label))):
        read_at = line.starts if line.lengths_s is None else line.starts + line.lengths_s
        kwh = _between_readings(read_at[rows], values[rows])
    else:
        kwh = line.series(values)
    if not len(kwh):
        raise line.table.error(None, "needs two rising readings under it, at most 90 minutes apart")
    kw = kwh.values * HOUR / (kwh.ends - kwh.starts)
    for index in np.flatnonzero(abs(kw) > MOST_KW):
        row = int(np.argmin(abs(line.starts - kwh.starts[index])))
        raise line.table.error(
            row, f"means {kw[index]:g} kW, past the limit of {MOST_KW:g}; is the unit right?"
        )
    return Series(kwh.starts, kwh.ends, kw)


def _is_counter(line: Timeline, kwh: Floats, named: set[str]) -> bool:
    if "step" in named or named & _COUNTER:
        return "step" not in named
    rises, falls = int((np.diff(kwh) > 0).sum()), int((np.diff(kwh) < 0).sum())
    if rises >= _RISES_OF_A_COUNTER and rises >= 10 * falls:
        return True
    if rises > 3 * falls and not named & _PER_STEP:
        fix = 'give --unit "kWh counter" or --unit "kWh per step"'
        raise line.table.error(None, f"the values may be a counter, or the energy of each step; {fix}")
    return False


def _between_readings(times: Floats, counter: Floats) -> Series:
    seconds = np.rint(np.nan_to_num(times, posinf=0)).astype(np.int64)
    latest = np.append(np.diff(seconds) != 0, True)
    seconds, kwh = seconds[latest], np.diff(counter[latest])
    # Skip a fall and the step after it: the meter was replaced, or wrongly read zero once.
    sound = (kwh >= 0) & (np.append(0, kwh)[:-1] >= 0)
    close = (np.diff(seconds) > 0) & (np.diff(seconds) <= _LONGEST_BETWEEN_READINGS_S)
    return Series(seconds[:-1], seconds[1:], kwh).where(sound & close)
