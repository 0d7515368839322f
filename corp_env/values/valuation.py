"""Valuation models: value = unit * psi(<phi(x), beta> + noise), the paper's `eq:val-NL`.

The argument of psi is called the *index*. Preferences, noise and their bounds are in index terms;
values, bids and prices are money.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from corp_env.arrays import Floats

VALUATIONS = ("linear", "semilog", "loglog", "logistic")


@dataclass(frozen=True)
class Valuation:
    """One of `VALUATIONS`, and the amount of money that psi = 1 stands for."""

    name: str = "linear"
    unit: float = 1.0

    @property
    def linear(self) -> bool:
        """Whether psi is the identity."""
        return self.name == "linear"

    def money(self, index: Floats) -> Floats:
        """The amount of money that an index stands for: unit * psi(index)."""
        if self.linear:
            amount = index
        elif self.name == "logistic":
            amount = special.expit(index)
        else:
            amount = np.exp(index)
        return amount if self.unit == 1 else amount * self.unit

    def index(self, money: Floats, lowest: float) -> Floats:
        """The inverse of `money`. Amounts too small to have an index get `lowest`."""
        amount = money if self.unit == 1 else money / self.unit
        if self.linear:
            return amount
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.name == "logistic":
                odds = amount / np.maximum(1 - amount, 0)
                return np.fmax(np.log(odds), lowest)
            return np.fmax(np.log(amount), lowest)

    def features(self, contexts: Floats) -> Floats:
        """phi(x): the contexts, or under log-log valuations their logarithms.

        Contexts that have no logarithm give NaN or an infinity.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(contexts) if self.name == "loglog" else contexts

    def contexts(self, features: Floats) -> Floats:
        """The inverse of `features`."""
        return np.exp(features) if self.name == "loglog" else features
