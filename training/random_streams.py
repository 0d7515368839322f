"""The separate random streams that one user's seed gives rise to.

Reported runs use the seed itself, as `corp_env.evaluate` does. Nothing is ever trained, tuned or
selected on those.
"""

from enum import IntEnum


class Stream(IntEnum):
    """Appended to the seed. None is 0, because a trailing zero leaves a NumPy seed as it was."""

    TUNING = 1
    TRAINING = 2
    VALIDATION = 3
    PILOT = 4
    WEIGHTS = 5
    CHOOSING = 6
