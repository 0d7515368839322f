"""What the results of every command have."""

from typing import NotRequired, TypedDict

from training.results.fit import FitSummary


class Config(TypedDict):
    """The market's keywords and the command's flags. Only those that reports read are listed."""

    runs: int
    """How many runs each figure is a mean over."""
    rivals: NotRequired[object]
    """The label of the other buyers' bidder, or a list with one each."""
    clearing: NotRequired[str]
    """The auction's rule: "lazy", "eager" or "censored". It was lazy if the key is missing."""
    bidders: NotRequired[list[str]]
    """The bidders that the user named."""


class Results(TypedDict):
    """The keys that every results file has."""

    format: int
    """The version of the file's layout."""
    command: str
    """The command that wrote it."""
    versions: dict[str, str]
    """The versions of the software that the numbers depend on."""
    caveats: NotRequired[list[str]]
    """The assumptions that the market breaks, in plain words."""
    fit: NotRequired[FitSummary | None]
    """The summary of the fit, if the market comes from a log."""


class Measured(Results):
    """Results of one market."""

    config: Config
    """The settings that repeat them."""


class Judged(Measured):
    """Results that come to a conclusion."""

    verdict: list[str]
    """The conclusion, in plain words."""
