"""The few parts of the calendar that stand for a date in a context."""

import numpy as np

from corp_env.arrays import Floats

SECONDS_PER_DAY = 86_400
_DAYS_PER_YEAR = 365.25
_DAYS_FOR_A_SEASON = 360  # a shorter log cannot tell the season from the trend
_FIRST_WEEKDAY = 3  # 1 January 1970 was a Thursday, and Monday is 0
_SATURDAY = 5
_LEAST_VARIATION = 1e-6  # of a phase; less is rounding


def _phase(cycle: str, days: Floats) -> Floats:
    """How far each moment lies through its day or its year, from 0 to 1."""
    if cycle == "time of day":
        return days % 1
    return days / _DAYS_PER_YEAR % 1


def calendar_part(part: str, seconds: Floats) -> Floats:
    """One part of the calendar, for each time in seconds since 1970.

    `part` is "trend" (the days since 1970), "weekend" (1 or 0), or a cycle and a wave, as in "time
    of day, sine" and "season, cosine".
    """
    days = seconds / SECONDS_PER_DAY
    if part == "trend":
        return days
    if part == "weekend":
        weekday = (np.floor(days) + _FIRST_WEEKDAY) % 7
        return (weekday >= _SATURDAY).astype(float)
    cycle, wave = part.split(", ")
    angle = 2 * np.pi * _phase(cycle, days)
    return np.sin(angle) if wave == "sine" else np.cos(angle)


def calendar(seconds: Floats) -> dict[str, Floats]:
    """The parts of the calendar in which these times differ: each one's name, and its values.

    They are a trend and the weekend, the time of day if it varies, and the season if the times span
    a year. Times are in seconds since 1970, and a missing one counts as the median.
    """
    seconds = np.nan_to_num(seconds, nan=np.nanmedian(seconds))
    days = seconds / SECONDS_PER_DAY
    parts = []
    if np.ptp(np.floor(days)) > 0:
        parts += ["trend", "weekend"]
    cycles = ["time of day"]
    if np.ptp(days) >= _DAYS_FOR_A_SEASON:
        cycles.append("season")
    for cycle in cycles:
        if np.ptp(_phase(cycle, days)) > _LEAST_VARIATION:
            parts += [f"{cycle}, sine", f"{cycle}, cosine"]
    return {part: calendar_part(part, seconds) for part in parts}
