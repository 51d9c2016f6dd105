"""Which Julia back ends exist, where they are installed, and what to tell a user who lacks one."""

import json
import os
import sys
from dataclasses import dataclass
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from semialg.errors import SemialgError

GET_JULIACALL = 'install the julia extra (pip install ".[julia]" in semialg\'s source folder)'
# Given both, juliacall uses that Julia and that project as they are.
_OWN_PROJECT = ("PYTHON_JULIACALL_EXE", "PYTHON_JULIACALL_PROJECT")


@dataclass(frozen=True)
class Backend:
    """Chosen by keyword=name. Each has its own Julia project, so that Mosek comes only with TSSOS."""

    keyword: str
    name: str
    package: str
    builtin: str

    @property
    def folder(self) -> Path:
        """Holds backend.jl and juliapkg.json, too deep for other users of juliacall to pick up."""
        return Path(__file__).parent / self.package

    @property
    def project(self) -> Path:
        depot = os.environ.get("JULIA_DEPOT_PATH", "").split(os.pathsep)[0] or "~/.julia"
        python = sha256(os.fsencode(sys.prefix)).hexdigest()[:8]
        return Path(depot).expanduser().absolute() / "environments" / f"semialg-{self.name}-{python}"

    @property
    def receipt(self) -> Path:
        return self.project / "semialg.json"

    def environment(self, download: bool = False) -> dict[str, str]:
        """For a process that imports juliacall, which would otherwise download whatever it misses."""
        return os.environ | {
            "PYTHONPATH": os.pathsep.join([*map(os.path.abspath, sys.path), str(self.folder)]),
            "PYTHON_JULIAPKG_PROJECT": str(self.project),
            "PYTHON_JULIAPKG_OFFLINE": "no" if download else "yes",
            "PYTHON_JULIACALL_THREADS": "1",
            "PYTHON_JULIACALL_STARTUP_FILE": "no",
        }

    def record(self, executable: str) -> None:
        self.receipt.write_text(json.dumps({"declared": self._declared(), "executable": executable}))

    def obstacle(self) -> str | None:
        """Why it cannot run and how to get it, or None. Only looks at files."""
        if not has_juliacall():
            return f"juliacall is not installed. To get it, {GET_JULIACALL}, then {self.remedy}"
        if uses_own_project():
            return None
        try:
            receipt = json.loads(self.receipt.read_text())
            declared, executable = receipt["declared"], Path(receipt["executable"])
        except (OSError, ValueError, KeyError, TypeError):
            return f"{self.package} is not installed. To get it, {self.remedy}"
        if declared != self._declared():
            return f"it was installed for another version of semialg or juliacall. To update, {self.remedy}"
        return None if executable.exists() else f"Julia is gone from {executable}. To get it, {self.remedy}"

    @property
    def remedy(self) -> str:
        if uses_own_project():
            return (
                f"add the packages in {self.folder / 'juliapkg.json'} to the project {_OWN_PROJECT[1]} names."
            )
        return f"run `semialg doctor --install {self.name}`, which downloads Julia and {self.package}."

    def error(self, problem: str) -> SemialgError:
        alternative = f'The built-in {self.keyword}="{self.builtin}" needs no Julia.'
        return SemialgError(f'{self.keyword}="{self.name}" {problem}\n{alternative}')

    def _declared(self) -> str:
        """A digest of the Julia packages that this back end and juliacall ask for."""
        spec = find_spec("juliacall")
        folders = [self.folder, *map(Path, (spec and spec.submodule_search_locations) or ())]
        files = (folder / "juliapkg.json" for folder in folders)
        return sha256(b"".join(file.read_bytes() for file in files if file.exists())).hexdigest()


HOMOTOPY = Backend("slicer", "julia", "HomotopyContinuation", "builtin")
TSSOS = Backend("solver", "tssos", "TSSOS", "qics")
BACKENDS = {backend.name: backend for backend in (HOMOTOPY, TSSOS)}


def has_juliacall() -> bool:
    return find_spec("juliacall") is not None


def uses_own_project() -> bool:
    return all(name in os.environ for name in _OWN_PROJECT)


def require(name: str) -> None:
    """Refuse a slicer or solver that needs a missing Julia, whether or not the input would ever reach it."""
    if name in BACKENDS and (obstacle := BACKENDS[name].obstacle()):
        raise BACKENDS[name].error(f"is not available: {obstacle}")
