"""The results of `regret`."""

from typing import NotRequired, TypedDict

from training.results.bidders import Gain
from training.results.header import Measured
from training.results.schema import Interval, Number, Parameters, Some


class RegretCurve(TypedDict):
    """Mean cumulative regret against a size."""

    sizes: Some[float]
    """Periods, features, buyers, or patience as 1 / log(1 / gamma)."""
    regret: Some[float]
    regret_error: Some[Number]
    """Half the width of each interval."""


class Growth(RegretCurve):
    """A curve with its exponent."""

    exponent: Number
    """The slope of log mean regret on log size."""
    exponent_ci: Interval
    horizon: NotRequired[int]
    """The period at which regret was measured, unless the size is the horizon itself."""
    gammas: NotRequired[list[float]]
    """The gamma behind each size, where the size is patience."""


class AttackGrowth(TypedDict):
    """Regret under attack, and its excess over that against a truthful buyer."""

    regret: Growth
    excess: Growth


class Attacker(Gain):
    """An attacker, as tuned or trained for one gamma."""

    parameters: Parameters


class Attack(Attacker):
    """What one attacker does to a seller."""

    by_gamma: Some[Attacker]
    """The attacker at each gamma over which patience is varied."""
    curve: RegretCurve
    growth: dict[str, AttackGrowth]
    """Over "horizon" and over "patience"."""


class Estimation(TypedDict):
    """By epoch, the distance of the seller's estimate from the preferences."""

    error: list[Number]
    error_half_width: list[Number]


class SellerRegret(TypedDict):
    """One seller against its own benchmark."""

    benchmark: NotRequired[str]
    """The seller whose revenue from truthful buyers, under the market's own clearing, defines
    regret."""
    growth: dict[str, Growth]
    """Over "horizon", and over "dim" and "n_buyers" unless the market fixes them."""
    curve: RegretCurve
    estimation: Estimation
    attacks: NotRequired[dict[str, Attack]]
    """By bidder, if any was named."""
    truthful: NotRequired[RegretCurve]
    """Regret against a truthful buyer, on the draws of the attacks."""


class RegretResults(Measured):
    """What `corp-env regret` stores."""

    sellers: dict[str, SellerRegret]
