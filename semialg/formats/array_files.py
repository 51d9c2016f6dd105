"""The arrays in .npy, .npz and .mat files. Sizes are checked before loading, and nothing is unpickled."""

import struct
import zipfile
import zlib
from collections.abc import Callable
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from semialg.errors import SemialgError
from semialg.formats.text import check_count, check_size, head

MAX_UNPACKED_BYTES = 2 * 2**30
_MATLAB_SKIPPED = ("cell", "struct", "object", "function", "opaque", "unknown")
_MATLAB_COMPRESSED = 15

Arrays = dict[str, NDArray[Any]]


def _loader(path: Path) -> Callable[[Path], Arrays] | None:
    """The first bytes decide, not the suffix; only the oldest .mat files have no mark."""
    start = head(path, 128)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise SemialgError("HDF5 files (MATLAB v7.3, JLD2) are not read. Save with -v7, or as CSV.")
    if start.startswith(b"\x93NUMPY"):
        return _npy
    if start.startswith(b"PK\x03\x04"):
        return _npz
    is_old = path.suffix.lower() == ".mat" and b"\0\0" in start[:4]
    return _mat if is_old or start[124:] in (b"\0\1IM", b"\1\0MI") else None


def is_array_file(path: Path) -> bool:
    return _loader(path) is not None


def read_arrays(path: Path) -> Arrays | None:
    """By name, or None for a text file."""
    load = _loader(path)
    if load is None:
        return None
    try:
        return load(path)
    except (SemialgError, MemoryError):
        raise
    except Exception as error:  # numpy, zipfile and scipy raise a dozen kinds on a damaged file
        raise SemialgError(f"The file is damaged or cut short ({error!s:.80}). Save it again.") from None


def _npy(path: Path) -> Arrays:
    with path.open("rb") as file:
        return {"array": _array(file, path.stat().st_size)}


def _array(file: IO[bytes], size: int) -> NDArray[Any]:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise SemialgError("It holds pickled objects, which are never loaded. Save an array of floats.")
    check_count(prod(shape))
    if prod(shape) * dtype.itemsize > size:
        raise ValueError(f"too few bytes for shape {shape}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise SemialgError("This is a workbook or an archive with no arrays. Save the table as CSV.")
        check_size(sum(member.file_size for member in members), MAX_UNPACKED_BYTES, "Unpacked, the file")
        arrays = {}
        for member in members:
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _array(file, member.file_size)
        return arrays


def _mat(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    _check_unpacked_mat(path)
    shapes = {name: shape for name, shape, kind in whosmat(path) if kind not in _MATLAB_SKIPPED}
    if not shapes:
        raise SemialgError(
            "It holds no plain array; cells, structs and objects are not read. Save the matrix itself, "
            "as in M = double(moment{end}); save('m.mat', 'M', '-v7')."
        )
    check_count(sum(prod(shape) for shape in shapes.values()))
    loaded = loadmat(path, variable_names=list(shapes))
    return {
        name: loaded[name].toarray() if hasattr(loaded[name], "toarray") else loaded[name] for name in shapes
    }


def _check_unpacked_mat(path: Path) -> None:
    """The format does not record unpacked sizes, so unpack once and keep nothing."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            end, unpacker = file.tell() + size, zlib.decompressobj()
            while kind == _MATLAB_COMPRESSED and (packed := file.read(min(2**14, end - file.tell()))):
                total += len(unpacker.decompress(packed))
                check_size(total, MAX_UNPACKED_BYTES, "Unpacked, the file")
            file.seek(end)
