"""Messages between processes: lists of plain arrays, never pickled."""

import io
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

_LENGTH_BYTES = 8


def send(stream: IO[bytes], values: Iterable[Any]) -> None:
    body = io.BytesIO()
    for value in values:
        np.save(body, np.asarray(value), allow_pickle=False)
    stream.write(body.tell().to_bytes(_LENGTH_BYTES))
    stream.write(body.getvalue())
    stream.flush()


def receive(stream: IO[bytes]) -> list[Any]:
    """Arrays, and Python numbers or strings for those of no dimension. EOFError if the sender is gone."""
    length = int.from_bytes(_read(stream, _LENGTH_BYTES))
    body, values = io.BytesIO(_read(stream, length)), []
    while body.tell() < length:
        array = np.load(body, allow_pickle=False)
        values.append(array if array.ndim else array.item())
    return values


def _read(stream: IO[bytes], count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise EOFError
    return data
