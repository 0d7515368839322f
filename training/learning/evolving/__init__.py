"""The learner `cma`: a small bidding curve, and the search for its parameters."""
