"""Task results on disk, by content key."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from semialg.atomic_files import atomic_file
from semialg.codec import code_version, decode, encode
from semialg.errors import SemialgError


class Cache:
    """Zip files, whose checksums show damage, in a subfolder for each version of the code."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder) / code_version()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SemialgError(
                f"Cannot use {folder} as a cache: {error.strerror}. Name a folder that you can write to."
            ) from None

    def load(self, key: str) -> Any:
        """The stored value; KeyError if there is none or it is damaged."""
        try:
            with zipfile.ZipFile(self._path(key)) as archive:
                entry = json.loads(archive.read("entry.json"))
                arrays = [_read_array(archive, index) for index in range(entry["arrays"])]
            if entry["key"] == key:
                return decode(entry["value"], arrays)
        except Exception:  # whatever is wrong with an entry, computing it again mends it
            pass
        raise KeyError(key)

    def store(self, key: str, value: Any) -> None:
        arrays: list[np.ndarray] = []
        tree = encode(value, arrays)
        with atomic_file(self._path(key)) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("entry.json", json.dumps({"key": key, "value": tree, "arrays": len(arrays)}))
            for index, array in enumerate(arrays):
                with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.zip"


def _read_array(archive: zipfile.ZipFile, index: int) -> np.ndarray:
    with archive.open(f"{index}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is only verified at the end of a member.
        if member.read():
            raise ValueError("the array is shorter than its data")
        return array
