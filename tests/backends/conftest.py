"""A stand-in for juliacall. It exercises our processes, pipes and errors, and says nothing about Julia."""

import sys

import pytest

from semialg.backends.julia import bridge, installation

JULIACALL = """
import ctypes, os, sys
from pathlib import Path

print("chatter on import", flush=True)
if "STAND_IN_BROKEN" in os.environ:
    raise Exception("could not find Julia")
CONFIG = {"exepath": sys.executable}

class newmodule:
    def __init__(self, name): pass
    def seval(self, text): self.text = text
    def versions(self): return "stand-in"
    def answer(self, order, *rest):
        os.write(1, b"chatter on the descriptor\\n" * 5000)
        if not isinstance(order, str):
            raise RuntimeError("the stand-in does no mathematics")
        if order == "crash":
            os.write(2, b"last words")
            os._exit(11)
        if order == "hang":  # with the GIL held, as in Julia
            Path(rest[0]).touch()
            ctypes.PyDLL(None).sleep(60)
        if order == "describe":
            return os.getpid(), os.environ["PYTHON_JULIAPKG_OFFLINE"], self.text
        return rest
"""
JULIAPKG = """
import json, os, sys
from pathlib import Path

def resolve(force):
    if "STAND_IN_NO_NETWORK" in os.environ:
        sys.exit(1)
    project = Path(os.environ["PYTHON_JULIAPKG_PROJECT"])
    project.mkdir(parents=True, exist_ok=True)
    files = [file for folder in sys.path for file in Path(folder).glob("juliapkg.json")]
    packages = [name for file in files for name in json.loads(file.read_text())["packages"]]
    (project / "asked.json").write_text(json.dumps([os.environ["PYTHON_JULIAPKG_OFFLINE"], packages]))
"""


@pytest.fixture
def depot(tmp_path, monkeypatch):
    """An empty Julia depot, whatever this machine has."""
    monkeypatch.setenv("JULIA_DEPOT_PATH", str(tmp_path / "depot"))
    monkeypatch.delenv("PYTHON_JULIACALL_EXE", raising=False)
    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT", raising=False)
    return tmp_path / "depot"


@pytest.fixture
def no_juliacall(depot, monkeypatch):
    monkeypatch.setitem(sys.modules, "juliacall", None)


@pytest.fixture
def stand_in(depot, tmp_path, monkeypatch):
    """The folder of a juliacall with no back end installed."""
    package = tmp_path / "site" / "juliacall"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(JULIACALL)
    (package.parent / "juliapkg.py").write_text(JULIAPKG)
    monkeypatch.syspath_prepend(package.parent)
    bridge.stop_workers()
    yield package
    bridge.stop_workers()


@pytest.fixture
def installed(stand_in):
    for backend in installation.BACKENDS.values():
        backend.project.mkdir(parents=True)
        backend.record(sys.executable)
