import gc
import os

# Two test processes share two cores; set before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# The full collections that the default thresholds trigger walk all of sympy and numba each time.
gc.set_threshold(100_000, 20, 100)

settings.register_profile(
    "seeded",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--last-place",
        type=int,
        metavar="SEED",
        help="move inexact moments as another processor's rounding would",
    )


@pytest.fixture(scope="session", autouse=True)
def last_place(request):
    """With the option, recovery in this process sees moments that are up to 3 units in the last place off."""
    if (seed := request.config.getoption("--last-place")) is None:
        yield
        return
    from semialg.algebra.exact import floats, rationals
    from semialg.carrier.analysis import Analysis
    from semialg.workflow.analysis import Given

    def moved(moments):
        sizes = np.abs(floats(moments.values))
        unit = np.spacing(sizes) * (sizes > 0)
        steps = np.random.default_rng(seed).integers(-3, 4, len(unit)) * (moments.noise >= unit / 4)
        steps[0] = 0
        return replace(moments, values=moments.values + rationals(steps * unit))

    with pytest.MonkeyPatch.context() as patch:
        for owner in (Analysis, Given):

            def initialised(self, moments, *rest, original=owner.__init__, **named):
                original(self, moved(moments), *rest, **named)

            def by_name(self, *given, initialised=initialised, **named):
                return initialised(self, *given or [named.pop("sequence")], **named)

            patch.setattr(owner, "__init__", by_name)
        yield
