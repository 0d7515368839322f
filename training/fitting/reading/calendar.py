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
    """One of the parts that `calendar` names, for times in seconds since 1970."""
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
    """The parts that these times can show, by name. A missing time counts as the median.

    They are a trend and the weekend, the time of day if it varies, and the season if the times
    span a year.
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
