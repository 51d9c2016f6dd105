"""From a relaxation to the minimizers: local search, their equations, and the check."""
