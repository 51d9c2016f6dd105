"""From the carrier to the support: kappa, thresholds, inequalities, the recovered set."""
