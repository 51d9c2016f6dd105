"""Search, check and describe; or say why the moments do not settle the support's inequalities."""

from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.symbols import Variables
from semialg.carrier.analysis import Carrier
from semialg.sampling.sampler import restrict
from semialg.support.boundary.description import describe
from semialg.support.boundary.evidence import far_points, gather
from semialg.support.boundary.search import Search
from semialg.support.region import Refinement, Region

if TYPE_CHECKING:
    from semialg.support.survey import Survey


def _declined(reason: str) -> Refinement:
    return Refinement(None, (f"There is no refined set: {reason}",))


def refine(carrier: Carrier, survey: "Survey", variables: Variables, seed: int) -> Refinement:
    """The carrier cut down by inequalities that explain its moments, if they pin the set down."""
    evidence, drawn = gather(carrier, survey, seed)
    if not any(sheet.dimension for sheet in evidence.sheets):
        return _declined("no curve or surface of the carrier was found to hold mass.")
    search = Search.of(evidence)
    search.run()
    verdict = search.best
    if verdict is None or not verdict.doubt <= 1:
        return _declined(
            f"closest {search.closest:.1e}, doubt {verdict and verdict.doubt}, work {search.work:.0f}"
        )
    probes = np.vstack([drawn, far_points(carrier.variety, seed)])
    found = describe(verdict, evidence.sheets, probes, evidence.locus, carrier.moments.frame, variables)
    if found is None:
        return _declined("not basic")
    return Refinement(
        Region(
            carrier.equations(variables),
            found.inequalities,
            carrier.variety,
            found.walls,
            found.slack,
            restrict(survey.sampler, found.box),
            verdict.residual,
        )
    )
