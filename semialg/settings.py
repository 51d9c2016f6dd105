"""The constants that decide which model wins, and what is said of it.

Their units:

- *Density*: a relative error of a density, in the mean square.
- *Score*: minus twice the log of odds, so that 4.6 is ten to one.
- *Local*: a distance in the frame where the support has a radius of about 1.

The corpus holds with each between half and twice its value; docs/accuracy.md has the measurement.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # Density. The discrepancy that a right model may have: on a traced curve, a lattice, a curve's series.
    curve_discrepancy: float = 1e-4
    lattice_discrepancy: float = 1.5e-3
    series_discrepancy: float = 2e-3
    # Density. The most with which a fit still gives a refined set.
    tolerated_discrepancy: float = 1e-2
    # Density. Moments with less noise than this count as precise, and are searched for an exact model.
    sharp_noise: float = 1e-7

    # Score. The prior odds against: each factor e of discrepancy past a lattice's; an end, wall or gap; a
    # density that sinks; each degree of the equations; a curve that has none; one that runs beside itself,
    # as it would to fill a band.
    discrepancy_penalty: float = 8.0
    edge_penalty: float = 4.0
    low_density_penalty: float = 35.0
    degree_penalty: float = 4.0
    no_equation_penalty: float = 28.0
    filling_penalty: float = 100.0
    # Score. A fit this close to the best counts in its error; one that is further than `decisive` has lost.
    close_rival: float = 4.0
    decisive: float = 6.0
    # Score. The gain from a larger discrepancy that shows a model to be wrong.
    significance: float = 15.0

    # Local. The prior standard deviation of any parameter.
    parameter_spread: float = 1.0
    # Local. A model with less error that explains the moments spares the attempts after it.
    convincing: float = 0.055
    # Local. Equations with less error are fitted before a free curve is; and are not fitted again.
    variety_first: float = 0.01
    sure_equations: float = 1e-3
    # Local. Mass this near to a thinner set may lie on it; and is taken to, with no solid as a rival.
    thin: float = 0.05
    surely_thin: float = 0.015

    # Standard errors that `.error` spans.
    standard_errors: float = 2.0
    # Share of the set's size: the largest error with which a refined set is given.
    vaguest: float = 0.15
    # Share of the noise that the kernel shows: the least that a fit may estimate.
    least_level: float = 0.3


SETTINGS = Settings()
