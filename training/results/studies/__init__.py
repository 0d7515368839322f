"""The results of the studies: the bounds, regret and equilibrium."""
