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
DEFAULT_BOUND = 0.25
Curve = Callable[[Floats], Floats]

# Before truncation: the distribution function, density and quantile function, and the number of
# scale units at which the law is cut.
_LAWS: dict[str, tuple[Curve, Curve, Curve, float]] = {
    "logistic": (
        special.expit,
        lambda z: special.expit(z) * special.expit(-z),
        lambda p: np.log(p / (1 - p)),
        4.0,
    ),
    "normal": (special.ndtr, lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi), special.ndtri, 3.0),
    "laplace": (
        lambda z: 0.5 - np.sign(z) * np.expm1(-np.abs(z)) / 2,
        lambda z: np.exp(-np.abs(z)) / 2,
        lambda p: np.copysign(np.log(2 * np.minimum(p, 1 - p)), p - 0.5),
        4.0,
    ),
    "uniform": (lambda z: (z + 1) / 2, lambda z: np.full_like(z, 0.5), lambda p: 2 * p - 1, 1.0),
}
# Log-concave laws with a long right tail: the same three functions, and the two ends at which the
# law is cut. Each is then shifted to mean zero. With "-left" after its name it is mirrored.
_SKEWED: dict[str, tuple[Curve, Curve, Curve, tuple[float, float]]] = {
    "triangular": (
        lambda z: z * (2 - z),
        lambda z: 2 - 2 * z,
        lambda p: 1 - np.sqrt(1 - p),
        (0, 1),
    ),
    "gumbel": (
        lambda z: np.exp(-np.exp(-z)),
        lambda z: np.exp(-z - np.exp(-z)),
        lambda p: -np.log(-np.log(p)),
        (-1.8, 6),
    ),
    "skew-laplace": (  # the right tail is three times as long as the left
        lambda z: np.where(z < 0, np.exp(z) / 4, 1 - 0.75 * np.exp(-z / 3)),
        lambda z: np.exp(np.minimum(z, -z / 3)) / 4,
        lambda p: np.where(p < 0.25, np.log(4 * p), -3 * np.log((1 - p) / 0.75)),
        (-5, 15),
    ),
    "exponential": (lambda z: -np.expm1(-z), lambda z: np.exp(-z), lambda p: -np.log1p(-p), (0, 6)),
}
SKEWED_NOISES = tuple(name + side for name in _SKEWED for side in ("", "-left"))
NOISES = (*_LAWS, *SKEWED_NOISES)


class Shape:
    """A noise law scaled to bound 1, with its distribution function as a cubic spline.

    Likelihoods and reserves read the spline alone, so every law takes the same fast path.
    Two shapes are equal if their splines are.
    """

    def __init__(self, name: str, knots: Floats, cdf: Floats, pdf: Floats, ppf: Curve) -> None:
        secants = np.diff(cdf) / np.diff(knots)
        # Slopes within three times the neighbouring secants keep a Hermite spline monotone.
        steepest = 3 * np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
        pdf = np.fmin(pdf, steepest)
        self.name, self.ppf = name, ppf
        self.low, self.high = float(knots[0]), float(knots[-1])
        self.knots, self.knot_cdf, self.knot_pdf = knots, cdf, pdf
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
        return all(
            (np.diff(np.log(tail[tail > 1e-7]), 2) <= 1e-7).all()
            for tail in (self.knot_cdf, 1 - self.knot_cdf)
        )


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
        """The constant c of the bound on lies."""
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


def _named_ppf(name: str, probability: Floats) -> Floats:
    cdf, _, ppf, cut = _LAWS[name]
    tail = float(cdf(np.array(-cut)))
    return ppf(tail + (1 - 2 * tail) * probability) / cut


def _skewed_ppf(name: str, mean: float, probability: Floats) -> Floats:
    cdf, _, ppf, ends = _SKEWED[name.removesuffix("-left")]
    (first, last), left = cdf(np.array(ends)), name.endswith("-left")
    z = ppf(first + (last - first) * (1 - probability if left else probability))
    return (mean - z if left else z - mean) / (ends[1] - mean)


def _skewed_shape(name: str) -> Shape:
    """The end of the long tail lies at the bound, and the other end within it."""
    cdf, pdf, _, ends = _SKEWED[name.removesuffix("-left")]
    z = np.linspace(*ends, 2 * CELLS + 1)
    below = cdf(z) - cdf(z[:1])
    mean = float(integrate.simpson(z * pdf(z), x=z) / below[-1])
    reach = ends[1] - mean
    knots, density, below = (z - mean) / reach, reach * pdf(z) / below[-1], below / below[-1]
    if name.endswith("-left"):
        knots, density, below = -knots[::-1], density[::-1], 1 - below[::-1]
    return Shape(name, knots, below, density, functools.partial(_skewed_ppf, name, mean))


@functools.cache
def _named_shape(name: str) -> Shape:
    if name in SKEWED_NOISES:
        return _skewed_shape(name)
    cdf, pdf, _, cut = _LAWS[name]
    knots = np.linspace(-1, 1, CELLS + 1)
    below = cdf(cut * knots) - cdf(cut * knots[:1])
    density = cut * pdf(cut * knots) / below[-1]
    return Shape(name, knots, below / below[-1], density, functools.partial(_named_ppf, name))


def _scipy_ppf(law: Any, bound: float, probability: Floats) -> Floats:
    return (law.ppf if hasattr(law, "ppf") else law.icdf)(probability) / bound


def _from_scipy(law: Any) -> Noise:
    continuous = all(hasattr(law, method) for method in ("support", "mean", "cdf", "pdf"))
    if not continuous or any("Discrete" in kind.__name__ for kind in type(law).__mro__):
        raise InputError(
            f"noise must be one of {', '.join(NOISES)} or a continuous SciPy distribution, "
            f"not a {type(law).__name__}."
        )
    try:
        low, high = (float(end) for end in law.support())
    except TypeError:
        raise InputError("noise must be one SciPy distribution with its parameters set.") from None
    if not np.isfinite([low, high]).all():
        raise InputError(f"noise must be bounded, but this law spans [{low}, {high}]. Truncate it.")
    bound, mean = max(-low, high), float(law.mean())
    if not abs(mean) <= 1e-6 * (high - low):
        raise InputError(f"noise must have mean zero, but this law has mean {mean:.4g}. Shift it.")
    knots = np.linspace(low, high, 4 * CELLS + 1)
    inside = np.clip(knots, low + 1e-12 * bound, high - 1e-12 * bound)
    name = getattr(getattr(law, "dist", law), "name", type(law).__name__)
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


def make_noise(law: Any, bound: float | None = None) -> Noise:
    """The law of this name, or a SciPy distribution, stretched to `bound` if one is given."""
    if isinstance(law, str):
        noise = Noise(_named_shape(choice("noise", law, NOISES)), DEFAULT_BOUND)
    else:
        noise = _from_scipy(law)
    return noise if bound is None else noise.scaled(number("noise_bound", bound))
