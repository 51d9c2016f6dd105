"""From moments to the one model that explains them best: proposals, a fit of each, and the winner."""
