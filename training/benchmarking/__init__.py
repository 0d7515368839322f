"""Scoring on the frozen tasks, their reference bidders, and plain Stable-Baselines3 on them."""
