"""The constants that decide which model wins, and what is said of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    curve_discrepancy: float = 1e-4
    lattice_discrepancy: float = 1.5e-3
    series_discrepancy: float = 2e-3
    tolerated_discrepancy: float = 1e-2
    discrepancy_penalty: float = 8.0
    significance: float = 15.0
    parameter_spread: float = 1.0
    edge_penalty: float = 4.0
    low_density_penalty: float = 35.0
    degree_penalty: float = 4.0
    no_equation_penalty: float = 28.0
    close_rival: float = 4.0
    decisive: float = 6.0
    standard_errors: float = 2.0
    vaguest: float = 0.15
    convincing: float = 0.055
    variety_first: float = 0.01
    thin: float = 0.05
    surely_thin: float = 0.015
    sure_equations: float = 1e-3
    least_level: float = 0.3
    sharp_noise: float = 1e-7


import json
import os

SETTINGS = Settings(**json.loads(os.environ.get("SA", "{}")))
