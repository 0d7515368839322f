"""Bounded noise laws of mean zero: the paper's F, on [-B_n, B_n]."""

import functools
import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, special
from scipy.interpolate import CubicHermiteSpline

from corp_env.arrays import Floats
from corp_env.checks import choice, number
from corp_env.errors import InputError, MarketWarning

CELLS = 512
"""The cells of a symmetric law's spline. Skewed laws get twice as many, and SciPy's four times."""
DEFAULT_BOUND = 0.25
Curve = Callable[[Floats], Floats]

_MIRRORED = "-left"  # after the name of a skewed law, it turns the long tail to the left
_THINNEST_TAIL = 1e-7  # below this probability, rounding hides whether a tail is log-concave


@dataclass(frozen=True)
class _StandardLaw:
    """A law before truncation, and the two ends at which it is cut."""

    cdf: Curve
    pdf: Curve
    ppf: Curve
    ends: tuple[float, float]


# Symmetric laws.
_LAWS = {
    "logistic": _StandardLaw(
        cdf=special.expit,
        pdf=lambda z: special.expit(z) * special.expit(-z),
        ppf=lambda p: np.log(p / (1 - p)),
        ends=(-4.0, 4.0),
    ),
    "normal": _StandardLaw(
        cdf=special.ndtr,
        pdf=lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
        ppf=special.ndtri,
        ends=(-3.0, 3.0),
    ),
    "laplace": _StandardLaw(
        cdf=lambda z: 0.5 - np.sign(z) * np.expm1(-np.abs(z)) / 2,
        pdf=lambda z: np.exp(-np.abs(z)) / 2,
        ppf=lambda p: np.copysign(np.log(2 * np.minimum(p, 1 - p)), p - 0.5),
        ends=(-4.0, 4.0),
    ),
    "uniform": _StandardLaw(
        cdf=lambda z: (z + 1) / 2,
        pdf=lambda z: np.full_like(z, 0.5),
        ppf=lambda p: 2 * p - 1,
        ends=(-1.0, 1.0),
    ),
}
# Log-concave laws with a long right tail. Each is cut, and then shifted to mean zero.
_SKEWED = {
    "triangular": _StandardLaw(
        cdf=lambda z: z * (2 - z),
        pdf=lambda z: 2 - 2 * z,
        ppf=lambda p: 1 - np.sqrt(1 - p),
        ends=(0, 1),
    ),
    "gumbel": _StandardLaw(
        cdf=lambda z: np.exp(-np.exp(-z)),
        pdf=lambda z: np.exp(-z - np.exp(-z)),
        ppf=lambda p: -np.log(-np.log(p)),
        ends=(-1.8, 6),
    ),
    "skew-laplace": _StandardLaw(  # the right tail is three times as long as the left
        cdf=lambda z: np.where(z < 0, np.exp(z) / 4, 1 - 0.75 * np.exp(-z / 3)),
        pdf=lambda z: np.exp(np.minimum(z, -z / 3)) / 4,
        ppf=lambda p: np.where(p < 0.25, np.log(4 * p), -3 * np.log((1 - p) / 0.75)),
        ends=(-5, 15),
    ),
    "exponential": _StandardLaw(
        cdf=lambda z: -np.expm1(-z),
        pdf=lambda z: np.exp(-z),
        ppf=lambda p: -np.log1p(-p),
        ends=(0, 6),
    ),
}
SKEWED_NOISES = tuple(name + side for name in _SKEWED for side in ("", _MIRRORED))
NOISES = (*_LAWS, *SKEWED_NOISES)


class Shape:
    """A noise law scaled to bound 1, with its distribution function as a cubic spline.

    Likelihoods and reserves read the spline alone, so every law takes the same fast path.
    Two shapes are equal if their splines are.
    """

    def __init__(self, name: str, knots: Floats, cdf: Floats, pdf: Floats, ppf: Curve) -> None:
        """`cdf` and `pdf` are the law's values at `knots`, which are evenly spaced."""
        # Slopes within three times the neighbouring secants keep a Hermite spline monotone.
        secants = np.diff(cdf) / np.diff(knots)
        secant_before = np.append(secants[0], secants)
        secant_after = np.append(secants, secants[-1])
        pdf = np.fmin(pdf, 3 * np.minimum(secant_before, secant_after))
        self.name = name
        self.ppf = ppf
        self.low = float(knots[0])
        self.high = float(knots[-1])
        self.knots = knots
        self.knot_cdf = cdf
        self.knot_pdf = pdf
        self.cdf = CubicHermiteSpline(knots, cdf, pdf)
        self.cdf_integral = self.cdf.antiderivative()
        self.digest = hashlib.sha256(np.stack([knots, cdf, pdf]).tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shape) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def log_concave(self) -> bool:
        """Whether F and 1 - F are both log-concave (the paper's Assumption 1)."""
        for tail in (self.knot_cdf, 1 - self.knot_cdf):
            second_differences = np.diff(np.log(tail[tail > _THINNEST_TAIL]), 2)
            if not (second_differences <= 1e-7).all():
                return False
        return True


@dataclass(frozen=True)
class Noise:
    """A noise law of mean zero: a shape stretched so that the noise lies within [-bound, bound]."""

    shape: Shape
    bound: float

    @property
    def low(self) -> float:
        """The smallest value that the noise takes."""
        return self.shape.low * self.bound

    @property
    def high(self) -> float:
        """The largest value that the noise takes."""
        return self.shape.high * self.bound

    @property
    def max_density(self) -> float:
        """The highest density of the noise: the constant c in the paper's bound on lies."""
        return float(self.shape.knot_pdf.max()) / self.bound

    def scaled(self, bound: float) -> "Noise":
        """The same shape with another bound."""
        return replace(self, bound=bound)

    def ppf(self, probability: Floats) -> Floats:
        """The quantile function."""
        return self.bound * self.shape.ppf(probability)

    def survival(self, z: Floats) -> Floats:
        """P(noise >= z)."""
        inside = np.clip(z / self.bound, self.shape.low, self.shape.high)
        return np.where(inside < self.shape.high, np.maximum(1 - self.shape.cdf(inside), 0), 0)

    def tail_mean(self, z: Floats) -> Floats:
        """E[noise; noise >= z], by parts from the mean being zero."""
        inside = np.clip(z / self.bound, self.shape.low, self.shape.high)
        tail = self.shape.cdf_integral(inside) - inside * self.shape.cdf(inside)
        return self.bound * np.where(inside < self.shape.high, tail, 0)


def make_noise(law: object, bound: float | None = None) -> Noise:
    """The law of this name, or a SciPy distribution, stretched to `bound` if one is given."""
    if isinstance(law, str):
        noise = Noise(_named_shape(choice("noise", law, NOISES)), DEFAULT_BOUND)
    else:
        noise = _from_scipy(law)
    if bound is None:
        return noise
    return noise.scaled(number("noise_bound", bound))


@functools.cache
def _named_shape(name: str) -> Shape:
    if name in SKEWED_NOISES:
        return _skewed_shape(name)
    return _symmetric_shape(name)


def _symmetric_shape(name: str) -> Shape:
    """The law of this name, cut at its ends and scaled to [-1, 1]."""
    law = _LAWS[name]
    _, cut = law.ends
    knots = np.linspace(-1, 1, CELLS + 1)
    mass_below = law.cdf(cut * knots) - law.cdf(cut * knots[:1])
    mass = mass_below[-1]
    pdf = cut * law.pdf(cut * knots) / mass
    return Shape(name, knots, mass_below / mass, pdf, functools.partial(_named_ppf, name))


def _named_ppf(name: str, probability: Floats) -> Floats:
    """The quantile function of `_symmetric_shape`. It takes the name, so that it can be pickled."""
    law = _LAWS[name]
    _, cut = law.ends
    tail = float(law.cdf(np.array(-cut)))
    return law.ppf(tail + (1 - 2 * tail) * probability) / cut


def _skewed_shape(name: str) -> Shape:
    """The law of this name, cut, shifted to mean zero, and scaled so that its long tail ends at 1.

    The other end lies within the bound. A mirrored law is then turned round.
    """
    law = _SKEWED[name.removesuffix(_MIRRORED)]
    z = np.linspace(*law.ends, 2 * CELLS + 1)
    mass_below = law.cdf(z) - law.cdf(z[:1])
    mass = mass_below[-1]
    mean = float(integrate.simpson(z * law.pdf(z), x=z) / mass)
    long_tail = law.ends[1] - mean
    knots = (z - mean) / long_tail
    pdf = long_tail * law.pdf(z) / mass
    cdf = mass_below / mass
    if name.endswith(_MIRRORED):
        knots = -knots[::-1]
        pdf = pdf[::-1]
        cdf = 1 - cdf[::-1]
    return Shape(name, knots, cdf, pdf, functools.partial(_skewed_ppf, name, mean))


def _skewed_ppf(name: str, mean: float, probability: Floats) -> Floats:
    """The quantile function of `_skewed_shape`, given the mean of the law before its shift."""
    law = _SKEWED[name.removesuffix(_MIRRORED)]
    is_mirrored = name.endswith(_MIRRORED)
    if is_mirrored:
        probability = 1 - probability
    lowest, highest = law.cdf(np.array(law.ends))
    z = law.ppf(lowest + (highest - lowest) * probability)
    centred = mean - z if is_mirrored else z - mean
    return centred / (law.ends[1] - mean)


def _from_scipy(law: Any) -> Noise:
    """Tabulate a SciPy distribution, of the classic kind or the newer one."""
    low, high = _checked_support(law)
    bound = max(-low, high)
    knots = np.linspace(low, high, 4 * CELLS + 1)
    inside = np.clip(knots, low + 1e-12 * bound, high - 1e-12 * bound)  # an end may have density 0
    family = getattr(law, "dist", law)
    name = getattr(family, "name", type(law).__name__)
    ppf = functools.partial(_scipy_ppf, law, bound)
    shape = Shape(name, knots / bound, law.cdf(knots), law.pdf(inside) * bound, ppf)
    if not shape.log_concave:
        warnings.warn(
            f"The noise law {name} is not log-concave: the paper's guarantees do not cover it, "
            "and likelihood fits may stop at a local optimum.",
            MarketWarning,
            stacklevel=1,  # one location, so that Python shows it once
        )
    return Noise(shape, bound)


def _checked_support(law: Any) -> tuple[float, float]:
    """The two ends of a SciPy distribution, which must be continuous, bounded and of mean zero."""
    has_methods = all(hasattr(law, method) for method in ("support", "mean", "cdf", "pdf"))
    is_discrete = any("Discrete" in kind.__name__ for kind in type(law).__mro__)
    if is_discrete or not has_methods:
        raise InputError(
            f"noise must be one of {', '.join(NOISES)} or a continuous SciPy distribution, "
            f"not a {type(law).__name__}."
        )
    try:
        low, high = map(float, law.support())
    except TypeError:
        raise InputError("noise must be one SciPy distribution with its parameters set.") from None
    if not np.isfinite([low, high]).all():
        raise InputError(f"noise must be bounded, but this law spans [{low}, {high}]. Truncate it.")
    mean = float(law.mean())
    if not abs(mean) <= 1e-6 * (high - low):
        raise InputError(f"noise must have mean zero, but this law has mean {mean:.4g}. Shift it.")
    return low, high


def _scipy_ppf(law: Any, bound: float, probability: Floats) -> Floats:
    """The quantile function at bound 1. SciPy's newer distributions call it `icdf`."""
    quantile = law.ppf if hasattr(law, "ppf") else law.icdf
    return quantile(probability) / bound
