"""The separate random streams that one user's seed gives rise to.

Reported runs use the seed itself, as `corp_env.evaluate` does. Nothing is ever trained, tuned or
selected on those.
"""

from enum import IntEnum


class Stream(IntEnum):
    """Appended to the seed. None is 0, because a trailing zero leaves a NumPy seed as it was."""

    TUNING = 1
    """The runs on which analytic bidders are tuned."""
    TRAINING = 2
    """The runs that a learner learns from."""
    VALIDATION = 3
    """The runs on which a learner's checkpoints are scored."""
    PILOT = 4
    """The few runs that scale a learner's inputs, actions and rewards."""
    WEIGHTS = 5
    """A learner's initial weights and its exploration."""
    CHOOSING = 6
    """The runs on which a comparison chooses strategies and sellers."""
