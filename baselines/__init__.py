"""Analytic bidders for corp_env, with the same `predict` as a Stable-Baselines3 model."""

from baselines.catalogue import NAMES, make, tune

__all__ = ["NAMES", "make", "tune"]
