"""The reasons for which a seller cannot be written as a rule."""

from dataclasses import dataclass

from corp_env.findings import Finding


@dataclass(frozen=True)
class NoRule(Finding):
    """The seller of this label has no rule.json."""

    label: str

    def reason(self) -> str:
        """The end of the sentence."""
        raise NotImplementedError

    def sentence(self) -> str:
        return f"There is no rule.json for {self.label}: {self.reason()}."


class NotFitted(NoRule):
    """The market has no log, and so no items and no money."""

    def reason(self) -> str:
        return "only a market from corp-env fit knows how to read items"


class UsersSeller(NoRule):
    """The seller is not built in."""

    def reason(self) -> str:
        return "it is your own code, and a rule runs none"


class PostsPrices(NoRule):
    """The seller explores with posted prices."""

    def reason(self) -> str:
        return "it learns by posting prices in place of auctions, which reserves cannot express"


class KnowsPreferences(NoRule):
    """The seller is a benchmark."""

    def reason(self) -> str:
        return "it is told the buyers' true preferences, which no real seller is"


class NoEncoding(NoRule):
    """The market file is of an earlier format, and the rule needs the items' columns."""

    def reason(self) -> str:
        return "the market file does not say how to read an item, so run corp-env fit again"


class NoAuctionColumn(NoRule):
    """The seller learns, and a history like the log would not say which bids met."""

    def reason(self) -> str:
        return "it learns from auctions, so fit the log with --auction"


class UnnamedSeats(NoRule):
    """The seller tells seats apart that stand for no one buyer."""

    def reason(self) -> str:
        return (
            "it prices seats that stand for no one buyer, so fit a replay of the log with "
            "--buyer and --auction"
        )


@dataclass(frozen=True)
class ChangedMarket(NoRule):
    """A keyword was changed after the fit, to something that a rule cannot hold."""

    keyword: str

    def reason(self) -> str:
        return f"a rule cannot hold this market's {self.keyword}, so keep what the fit chose"
