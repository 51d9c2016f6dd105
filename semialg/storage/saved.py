"""The stored form of a result: a folder of JSON and arrays. docs/exports.md describes it.

Every later release must read what this writes. The tables below are the format: if a class changes, keep
its entry working by a migration, and raise VERSION.
"""

import json
import math
import os
import zipfile
import zlib
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

import semialg
from semialg.algebra.frame import Frame
from semialg.algebra.inequalities import Walls
from semialg.algebra.moments import MomentSequence, Sample
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.carrier.christoffel import OrthonormalBasis, Step
from semialg.codec import decode, encode
from semialg.errors import SemialgError
from semialg.plain_text import printable, shortened
from semialg.results import Recovery, Refined
from semialg.sources.moments import Moments
from semialg.storage import integrity
from semialg.support.components import Component, Partition

FORMAT = "semialg-result"
VERSION = 3
MANIFEST = "result.json"
ARRAYS = "arrays.npz"
POINTS = "points.npy"
REFINED_POINTS = "refined_points.npy"
MAX_MANIFEST_BYTES = 1 << 29
_MAPPED_BYTES = 1 << 28

_SET = "variables equations dimension covering_radius error _variety _partition"
_RECOVERY = (
    "degree tau candidates kappa_values refined atoms weights bound order notes box method noise ranks "
    "spectrum gap residual sensitivity _basis lost outliers feasible_point feasible_value times recipe "
    "_cut _moments warning"
)
_RECORDS: dict[str, tuple[Any, str]] = {
    "Recovery": (Recovery, f"{_SET} {_RECOVERY}"),
    "Refined": (Refined, f"{_SET} inequalities residual _walls _slack _choices"),
    "Walls": (Walls, "inequalities rows slack choices"),
    "Variety": (Variety, "equations error"),
    "Polynomials": (Polynomials, "exponents coefficients frame"),
    "Frame": (Frame, "center scale"),
    "OrthonormalBasis": (OrthonormalBasis, "frame steps"),
    "Step": (Step, "left right weights"),
    "Partition": (Partition, "components landmarks labels factors"),
    "Component": (Component, "dimension volume"),
    "MomentSequence": (MomentSequence, "values degree frame noise bias noise_known sample"),
    "Sample": (Sample, "size steps trimmed suspects"),
    "Moments": (Moments._computed, "_sequence variables method _exact"),
    # Public classes, found by name when needed and rebuilt through their constructors' checks.
    "Recipe": (None, "source degree samples delta threshold box seed rank refine slicer dimension within"),
    "Quantile": (None, "q"),
    "Measure": (None, "region variables density"),
    "Parametric": (None, "point domain variables density"),
    "Atomic": (None, "points variables weights outliers"),
    "Mixture": (None, "sources weights"),
    "Product": (None, "sources"),
    "Minimizers": (None, "objective constraints variables order solver"),
}
# The fields that each version added, with the values that they take in a result saved before it.
_ADDED: dict[int, dict[str, dict[str, Any]]] = {
    2: {
        "Recovery": {
            "error": math.inf,
            "outliers": 0,
            "feasible_point": None,
            "feasible_value": None,
            "cut": None,
            "moments": None,
        },
        "Refined": {"error": math.inf, "choices": ()},
        "MomentSequence": {"sample": None},
        "Atomic": {"outliers": 0},
        "Recipe": {"dimension": None, "within": None},
    },
    3: {"Recovery": {"warning": None}, "Partition": {"factors": None}},
}


def write(found: Recovery, folder: Path) -> None:
    """Write into a staging folder. The manifest comes last, and lists every file that is there."""
    point_sets = {POINTS: found, REFINED_POINTS: found.refined}
    for name, owner in point_sets.items():
        if owner is not None and not (folder / name).exists():
            np.save(folder / name, owner.points)
    arrays: list[np.ndarray] = []
    result = encode(_plain(found), arrays)
    np.savez(folder / ARRAYS, *arrays)
    files = {path.name: checksum(path) for path in sorted(folder.iterdir())}
    head = {"format": FORMAT, "version": VERSION, "written_by": semialg.__version__, "files": files}
    text = json.dumps(head | {"checksum": _text_checksum(result), "result": result})
    if len(text) > MAX_MANIFEST_BYTES:
        raise SemialgError(
            f"This result is too large to save: {MANIFEST} would pass {MAX_MANIFEST_BYTES:,} bytes. "
            "Give the recipe only the moments that it needs."
        )
    (folder / MANIFEST).write_text(text, encoding="utf-8")


def load(folder: str | os.PathLike[str]) -> Recovery:
    """Reopen a saved result, with its recipe."""
    root = as_folder(folder)
    root = root.parent if root.name == MANIFEST else root
    manifest = read_manifest(root)
    if manifest is None:
        raise SemialgError(
            f"{folder} is not a saved result: it has no readable {MANIFEST}. Name a folder written by "
            "`save` or `semialg run --out`."
        )
    if manifest.get("version") not in range(1, VERSION + 1):
        raise SemialgError(
            f"{folder} has format version {manifest.get('version')!r:.20}, and this release reads up to "
            f"{VERSION}. Upgrade semialg."
        )
    try:
        return _opened(root, manifest)
    # Any part may have been altered, and sympy, numpy and zipfile each have errors of their own.
    except Exception as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise SemialgError(
            f"The saved result in {folder} is damaged: {shortened(printable(cause), 300)}. Restore it from a "
            "copy, or run its recipe again."
        ) from None


def _opened(root: Path, manifest: dict[str, Any]) -> Recovery:
    if _text_checksum(manifest["result"]) != manifest["checksum"]:
        raise ValueError(f"{MANIFEST} has changed since it was written")
    for name in sorted({ARRAYS, POINTS} | ({REFINED_POINTS} & manifest["files"].keys())):
        if not (root / name).is_file():
            raise ValueError(f"{name} is missing")
        if checksum(root / name) != manifest["files"][name]:
            raise ValueError(f"{name} has changed since it was written")
    with (root / ARRAYS).open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if any(member.compress_type != zipfile.ZIP_STORED for member in archive.zip.infolist()):
            raise ValueError(f"{ARRAYS} has been compressed")
        arrays = [archive[f"arr_{index}"] for index in range(len(archive.files))]
    integrity.check_tree(manifest["result"])
    found = _rebuilt(decode(manifest["result"], arrays), root, manifest["version"])
    integrity.check_result(found)
    return found


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest; None if it has none of ours that can be read."""
    path = folder / MANIFEST
    try:
        if not path.is_file() or path.stat().st_size > MAX_MANIFEST_BYTES:
            return None
        manifest = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(manifest, dict) and manifest.get("format") == FORMAT
    return manifest if is_ours else None


def as_folder(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder) or "\0" in str(folder):
        raise SemialgError(f"A result needs the name of a folder; got {folder!r:.60}.")
    return Path(os.path.expanduser(folder))


def read_points(path: Path) -> np.ndarray:
    """Large files are mapped rather than read."""
    return np.load(path, mmap_mode="r" if path.stat().st_size > _MAPPED_BYTES else None, allow_pickle=False)


def checksum(path: Path) -> str:
    """The CRC-32 of a file, which shows damage and edits but is no signature."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            crc = zlib.crc32(block, crc)
    return f"{crc:08x}"


def _text_checksum(tree: Any) -> str:
    return f"{zlib.crc32(json.dumps(tree).encode()):08x}"


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        kind = type(value).__name__
        if kind not in _RECORDS:
            raise SemialgError(f"A {kind} cannot be saved. Run the recipe on its `.moments(k)` instead.")
        return {"record": kind} | {
            f.lstrip("_"): _plain(getattr(value, f)) for f in _RECORDS[kind][1].split()
        }
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value


def _rebuilt(value: Any, root: Path, version: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_rebuilt(item, root, version) for item in value)
    if not (isinstance(value, dict) and "record" in value):
        return value
    kind = value["record"]
    build, names = _RECORDS[kind]
    for later in range(int(version) + 1, VERSION + 1):
        value = _ADDED[later].get(kind, {}) | value
    state = {name: _rebuilt(value[name.lstrip("_")], root, version) for name in names.split()}
    if kind in ("Recovery", "Refined"):
        state["points"] = read_points(root / (POINTS if kind == "Recovery" else REFINED_POINTS))
    if build is None:
        declared = getattr(semialg, kind)(**state)
        if kind == "Mixture" and all(isinstance(weight, sp.Expr) for weight in state["weights"]):
            # Scaling irrational weights to sum 1 a second time rewrites them, and so the keys of the tasks.
            vars(declared)["weights"] = tuple(state["weights"])
        return declared
    record = build(*state.values()) if kind == "Moments" else build(**state)
    integrity.check_record(record)
    return record
