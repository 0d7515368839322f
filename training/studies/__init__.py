"""The studies of the paper's claims: its bounds, its regret rates, and all buyers strategic."""
