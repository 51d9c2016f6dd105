"""A moment sequence made ready to read, and its carrier where rounding is its only error."""

from dataclasses import replace
from functools import cached_property

from semialg.algebra.exact import precision
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.carrier.carrier import Carrier, read_carrier
from semialg.carrier.rank import Reading, decide, doubts, with_rank
from semialg.noise.frames import are_precise, local_frame, scaled_moments
from semialg.noise.moments import NoisyMoments

_MORE_PRECISE = "Give more precise moments, or more of them."


class Analysis:
    """A moment sequence in the frames in which it is read."""

    def __init__(self, moments: MomentSequence, degree: int) -> None:
        self.source, self.degree, self.n = moments, degree, moments.n

    @cached_property
    def _scaled(self) -> tuple[MomentSequence, int]:
        return scaled_moments(self.source.truncated(2 * self.degree))

    @property
    def stated(self) -> MomentSequence:
        return self._scaled[0]

    @property
    def digits(self) -> int:
        return self._scaled[1]

    @cached_property
    def local(self) -> Frame:
        return local_frame(self.stated, max(self.source.frame.scale))

    @cached_property
    def reading(self) -> Reading:
        with precision(self.digits):
            return decide(self.stated, self.local)

    @cached_property
    def noisy(self) -> NoisyMoments:
        """The moments in the local frame, with the noise that the reading found."""
        return NoisyMoments(
            self.reading.moments, self.local, self.stated.noise_known and not self.exceeds_stated_noise
        )

    def overridden(self, rank: float) -> Reading:
        with precision(self.digits):
            return with_rank(self.stated, self.local, rank)

    @property
    def exceeds_stated_noise(self) -> bool:
        return bool(self.reading.moments.noise.max() > max(3 * self.stated.noise.max(), 1e-14))

    @property
    def is_precise(self) -> bool:
        return are_precise(self.reading.moments)

    def exact(self, reading: Reading, is_stated: bool = False) -> Carrier:
        found = read_carrier(reading, self.local, self.digits)
        reasons = [] if is_stated else doubts(reading)
        if reading.partial is not None:
            doubt = (
                f"The precision of the moments does not reach degree {self.degree}: past degree "
                f"{found.degree} the rank is doubtful and an equation could be missed, so kappa has degree "
                f"{found.degree}. Exact moments, or moments about the centre of the support, reach further."
            )
            return replace(found, doubt=doubt)
        if reasons:
            return replace(found, doubt=doubtful("; ".join(reasons)))
        return replace(found, remarks=() if found.generators else (no_equation(found),))


def doubtful(reason: str) -> str:
    """The note for equations that may be the wrong ones."""
    return f"The rank of the moment matrix is doubtful, and with it the equations: {reason}. {_MORE_PRECISE}"


def no_equation(carrier: Carrier) -> str:
    """The note for a carrier that is the whole space."""
    return (
        f"No equation exists up to degree {carrier.degree}, so the set is the classical full-dimensional "
        "estimate. If the support is thinner, the degree is too low."
    )
