"""Compressed files, unpacked as they are read."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from semialg.errors import SemialgError
from semialg.readers.files import Content, PathLike, check_unpacked, damage_reported, reading

_STREAMS: dict[tuple[bytes, ...], Callable[..., Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
ZIP_MARK = b"PK\x03\x04"


@contextmanager
def reading_data(path: PathLike) -> Iterator[Content]:
    """`reading`, of what the file holds if it is gzip, bzip2, xz or a zip archive of one file."""
    with reading(path) as content:
        with damage_reported():
            unpacked = _unpacked(content)
        yield unpacked


def _unpacked(content: Content) -> Content:
    start = content.head(8)
    for marks, open_stream in _STREAMS.items():
        if start.startswith(marks):
            return _measured(content.path.stem, partial(open_stream, content.path), content)
    if start.startswith(ZIP_MARK) and (member := _only_member(content)):
        return _measured(member, partial(_open_member, content, member), content)
    return content


def _measured(name: str, open_stream: Callable[[], IO[bytes]], packed: Content) -> Content:
    """Unpack once and keep nothing: no recorded size can be trusted, and damage shows only at the end."""
    size = 0
    with open_stream() as stream:
        while block := stream.read(2**20):
            size += len(block)
            check_unpacked(size)
    return Content(packed.path, name, size, open_stream)


def _only_member(content: Content) -> str | None:
    """None for the archives that are formats of their own: numpy's and the spreadsheets'."""
    with zipfile.ZipFile(content.path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
    if any(name.endswith(".npy") or name.startswith("xl/") for name in names):
        return None
    if "content.xml" in names:
        raise SemialgError("OpenDocument workbooks are not read. Save it as .xlsx or CSV.")
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise SemialgError(f"This archive holds {len(names)} files. Unpack it, and name the one to read.")
    return names[0]


def _open_member(content: Content, name: str) -> IO[bytes]:
    with zipfile.ZipFile(content.path) as archive:  # the file stays open until its member is closed
        return archive.open(name)
