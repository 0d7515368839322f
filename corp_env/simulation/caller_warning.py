"""Warnings that point at the user's own line of code."""

import sys
import traceback
import warnings

from corp_env.simulation.object_graph import is_own_module


def warn_caller(message: str) -> None:
    """Issue a `UserWarning` from the nearest caller outside this project.

    Python shows a message only once for each place. From a line of ours, a warning about one bidder
    would silence the same warning about the next.
    """
    own_frames = 0
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if not is_own_module(frame.f_globals.get("__name__", "")):
            break
        own_frames += 1
    warnings.warn(message, stacklevel=own_frames + 1)
