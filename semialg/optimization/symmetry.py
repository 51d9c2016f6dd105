"""Sign symmetries: the changes of sign of some variables that leave a problem as it is.

Averaging over them keeps a relaxation's bound and the rank of its solution. It makes every moment zero that
changes sign, and so splits each matrix into one block for each class of monomials.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import xor

from semialg.algebra.terms import Monomial


class SignClasses:
    """Monomials are in one class if every symmetry gives them the same sign; class 0 is that of 1.

    `rows` are the monomials of the objective and of each constraint. The classes are found by Gaussian
    elimination on the exponents modulo 2, which are held as the bits of integers.
    """

    def __init__(self, rows: Iterable[Collection[Monomial]], equal: Iterable[bool], n: int) -> None:
        pivots: dict[int, int] = {}
        for row, is_equality in zip(rows, equal, strict=True):
            parities = sorted({reduce(xor, (1 << v for v in monomial), 0) for monomial in row})
            # An equality may change its sign as a whole.
            for bits in (parity ^ parities[0] if is_equality else parity for parity in parities):
                while bits and bits.bit_length() in pivots:
                    bits ^= pivots[bits.bit_length()]
                if bits:
                    pivots[bits.bit_length()] = bits
        self._of_variable: list[int] = []
        for v in range(n):
            rest, bits = pivots.get(v + 1, 1 << v) ^ (1 << v), 0 if v + 1 in pivots else 1 << v
            while rest:
                bits ^= self._of_variable[rest.bit_length() - 1]
                rest ^= 1 << (rest.bit_length() - 1)
            self._of_variable.append(bits)

    def of(self, monomial: Monomial) -> int:
        return reduce(xor, (self._of_variable[v] for v in monomial), 0)

    def split(self, basis: Sequence[Monomial]) -> list[list[int]]:
        """The places in the basis of each class's monomials."""
        classes = defaultdict(list)
        for place, monomial in enumerate(basis):
            classes[self.of(monomial)].append(place)
        return list(classes.values())
