"""The rule file of a comparison on a fitted market."""

from dataclasses import dataclass

from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from training.comparing.baseline import Baseline
from training.comparing.candidates import market_with
from training.comparing.findings import BaselineOrigin, NextCommand
from training.comparing.log_support import was_changed_since_the_fit
from training.comparing.scoreboard import Scoreboard
from training.pricing.rule_file import rule_text


@dataclass(frozen=True)
class RuleFile:
    """The recommended rule as a file, and what the verdict says of it."""

    text: str | None
    """None if the seller cannot be written as a file."""
    note: Finding
    """The command that uses the file, or the reason why there is none."""


def recommended_rule(market: Market, board: Scoreboard, baseline: Baseline) -> RuleFile | None:
    """The file of the recommended seller. None unless the market is as it was fitted to a log."""
    if fit_of(market.keywords) is None or was_changed_since_the_fit(market):
        return None
    candidate = board.candidates[board.recommended()]
    seller = candidate.seller
    if candidate.label == baseline.label and baseline.origin is BaselineOrigin.VARYING_FLOORS:
        seller = "no-reserve"  # the flat floor only stood for the items' own, which `price` keeps
    text_or_obstacle = rule_text(market_with(market, seller=seller), candidate.label)
    if isinstance(text_or_obstacle, Finding):
        return RuleFile(None, text_or_obstacle)
    return RuleFile(text_or_obstacle, NextCommand(needs_history=candidate.learns))
