"""The summary of a market fitted to a log: the `[fit]` table of its file."""

from typing import NotRequired, TypedDict


class FitSummary(TypedDict):
    """How a market was fitted, and how well it resembles its log."""

    mismatch: NotRequired[str]
    """Why the market is not to be trusted. It is missing where nothing is wrong."""
    warnings: list[str]
    assumptions: list[str]
