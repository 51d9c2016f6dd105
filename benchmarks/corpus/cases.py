"""Which supports meet which forms. A case is named by its group, family, form and seed alone."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import supports
from benchmarks.corpus import families, forms, relaxations
from benchmarks.problems import PROBLEMS, Minimization

GALLERY = supports.GALLERY | supports.FURTHER | supports.unions() | supports.transcendental()
RANDOM = families.TUNED | families.HELD_OUT
RANDOM_PROBLEMS = relaxations.TUNED | relaxations.HELD_OUT
# Every family meets the first forms on every seed, and one of each later tuple in turn.
_EVERY_SEED = ("float", "noise 1e-6", "cloud", "small cloud", "rounded")
_UNEQUAL_UNITS = ("float, unequal units", "cloud, unequal units")
_MEASURED = ("cloud", "noise 1e-4", "small cloud", "cloud, 2% scatter", "noise 1e-3", "cloud, outliers")


@dataclass(frozen=True)
class Case:
    group: str
    family: str
    form: str
    seed: int

    @property
    def name(self):
        return f"{self.family} | {self.form} | {self.seed}"

    def generator(self, *names):
        return np.random.default_rng([self.seed, *(zlib.crc32(name.encode()) for name in names)])

    def build(self):
        """A family has the same shape in all forms of one seed, and another place in each."""
        if self.form in forms.VARIANTS:
            return forms.VARIANTS[self.form](replace(self, form="cloud").build(), self.generator(self.form))
        shape, place = self.generator(self.family), self.generator(self.family, self.form)
        if self.form in relaxations.FORMS:
            problem = PROBLEMS.get(self.family) or RANDOM_PROBLEMS[self.family](shape)
            return relaxations.FORMS[self.form](problem, place)
        support = GALLERY[self.family] if self.group == "gallery" else RANDOM[self.family](shape)
        return forms.FORMS[self.form](support, place)


def cases(seed):
    for index, (name, family) in enumerate(RANDOM.items()):
        group = "held out" if name in families.HELD_OUT else "random"
        support = family(Case(group, name, "", seed).generator(name))
        yield from (Case(group, name, form, seed) for form in _random_forms(name, support, seed + index))
    for index, (name, support) in enumerate(GALLERY.items()):
        yield Case("gallery", name, "float", seed)
        if name in supports.CURVES_AND_SURFACES or name in supports.FURTHER:
            form = _MEASURED[(seed + index) % len(_MEASURED)]
            is_beyond = form == "noise 1e-3" and max(support.generators) > 2
            yield Case("gallery", name, "noise 1e-4" if is_beyond else form, seed)
    for index, (name, problem) in enumerate(PROBLEMS.items()):
        yield Case("relaxations", name, "interior point", seed)
        if isinstance(problem, Minimization):
            yield Case("relaxations", name, list(relaxations.FORMS)[1 + (seed + index) % 3], seed)
    for name in RANDOM_PROBLEMS:
        group = "held out" if name in relaxations.HELD_OUT else "relaxations"
        yield from (Case(group, name, form, seed) for form in relaxations.FORMS)


def _random_forms(name, support, turn):
    n = len(support.variables)
    chosen = [*_EVERY_SEED, *([_UNEQUAL_UNITS[turn % 2]] if n > 1 else [])]
    chosen += [("exact", "declared")[turn % 2]] if name in families.POLYNOMIAL else []
    chosen += [list(forms.VARIANTS)[turn % 3]] if n > 1 else []
    chosen += ["pixels"] if n == 2 and all(piece.ranges for piece in support.pieces) else []
    return chosen + ["uniform cloud"] * (support.dimension == n > 1)
