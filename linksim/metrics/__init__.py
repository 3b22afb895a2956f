"""Error tallies, the Gaussian bound, losses and confidence intervals."""
