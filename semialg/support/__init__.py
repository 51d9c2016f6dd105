"""From the carrier to the set {kappa <= tau}."""
