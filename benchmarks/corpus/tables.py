"""What a file of rows says, and what changed between two."""

import json
from collections import defaultdict

import numpy as np

from benchmarks.corpus.forms import VARIANTS
from benchmarks.corpus.scoring import Row
from benchmarks.markdown import header, line


def read_rows(path):
    return [Row(**json.loads(text)) for text in path.read_text(encoding="utf-8").splitlines()]


def described(row):
    if row.outcome != "set":
        return f"{row.outcome} after {row.seconds:.0f} s"
    wrong = "" if row.dimension == row.true_dimension else f", dimension {row.dimension}"
    warned = ", warned" if row.is_warned else ""
    return f"{row.distance:.2f}% (error {row.error:.2f}%{wrong}{warned}, {row.seconds:.1f} s)"


def summary(rows, by="form"):
    rows = [row for row in rows if row.outcome != "unsupported"]
    yield header(by, "runs", "right", "median distance", "warned", "no answer", "wrong in silence", "seconds")
    parts = defaultdict(list)
    for row in rows:
        parts[getattr(row, by)].append(row)
    for name, own in [*sorted(parts.items()), ("all", rows)]:
        yield line(
            name,
            len(own),
            sum(row.is_right for row in own),
            f"{np.median([row.distance for row in own]):.2f}",
            sum(row.is_warned for row in own),
            sum(row.outcome != "set" for row in own),
            sum(row.is_silently_wrong for row in own),
            f"{np.median([row.seconds for row in own]):.1f}",
        )
    right, sets = [row for row in rows if row.is_right], [row for row in rows if row.outcome == "set"]
    ratios = [row.error / max(row.set_distance, 0.1) for row in sets if np.isfinite(row.error)]
    yield f"\n{sum(row.is_warned for row in right)} of {len(right)} right runs have the warning."
    yield f"{sum(row.exceeds_error for row in sets)} of {len(sets)} sets are beyond 3 times `.error`."
    yield f"{len(sets) - len(ratios)} have an infinite `.error`."
    if ratios:
        yield f"The median of `.error` over the distance, taken as at least 0.1%, is {np.median(ratios):.1f}."
        share = np.median([row.seconds for row in sets]) / np.median(
            [row.seconds - row.check_seconds for row in sets]
        )
        yield f"The check adds {share - 1:.0%} to the median time."
    clouds = {(row.family, row.seed): row for row in rows if row.form == "cloud"}
    pairs = [(clouds.get((row.family, row.seed)), row) for row in rows if row.form in VARIANTS]
    changed = [row for plain, row in pairs if plain and (is_worse(plain, row) or is_worse(row, plain))]
    yield f"{len(changed)} of {len(pairs)} answers change when a cloud is reordered, shifted or stretched."
    worse = sum(row.distance > row.raw for row in clouds.values())
    yield f"{worse} of {len(clouds)} clouds come back worse than their own points."
    yield from (f"Wrong in silence: {row.name}: {described(row)}" for row in rows if row.is_silently_wrong)
    yield from (f"Right but warned: {row.name}: {described(row)}" for row in right if row.is_warned)


def is_worse(row, other):
    """Whether a run lost what the other had, by more than the margin that rounding alone can flip."""
    if other.outcome != "set" or row.outcome != "set":
        return other.outcome == "set" and other.distance < 5 * other.tolerance
    if other.is_right and (
        row.dimension != row.true_dimension or other.has_its_degrees > row.has_its_degrees
    ):
        return True
    return row.distance > max(1.5 * other.distance, other.distance + row.tolerance / 4)


def comparison(before, after):
    earlier = {row.name: row for row in before if row.outcome != "unsupported"}
    pairs = [
        (earlier[row.name], row) for row in after if row.name in earlier and row.outcome != "unsupported"
    ]
    losses = [(old, new) for old, new in pairs if is_worse(new, old)]
    gains = [(old, new) for old, new in pairs if is_worse(old, new)]
    for title, changed in (("Better", gains), ("Worse", losses)):
        yield from (f"{title}: {new.name}: {described(old)} -> {described(new)}" for old, new in changed)
    old, new = zip(*pairs, strict=True)
    yield f"\nOf {len(pairs)} runs, {len(gains)} are better and {len(losses)} worse."
    yield f"Right: {sum(row.is_right for row in old)} -> {sum(row.is_right for row in new)}."
    silent = [sum(row.is_silently_wrong for row in own) for own in (old, new)]
    yield f"Wrong in silence: {silent[0]} -> {silent[1]}."
    yield f"Median ratio of times: {np.median([b.seconds / max(a.seconds, 1e-3) for a, b in pairs]):.2f}."
