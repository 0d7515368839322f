"""Compiled convex minimisation over a ball, for the sellers' estimators."""

from corp_env.arrays import Bools, Floats
from corp_env.sellers.solver.likelihood import KINK, RIDGE, Ints, maximum_likelihood
from corp_env.sellers.solver.regression import censored_regression, least_squares

__all__ = [
    "KINK",
    "RIDGE",
    "Bools",
    "Floats",
    "Ints",
    "censored_regression",
    "least_squares",
    "maximum_likelihood",
]
