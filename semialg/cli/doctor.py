"""`semialg doctor`: list the back ends, install those in Julia, and check them all."""

import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec

from semialg.backends.julia.installation import BACKENDS, Backend, has_juliacall, require, uses_own_project
from semialg.errors import SemialgError, unknown

# Each built-in back end's keyword, and the package that it runs on.
BUILTIN = {"builtin": ("slicer", "numba"), "qics": ("solver", "qics")}
_RESOLVE = "import juliapkg; juliapkg.resolve(force=True)"


def survey() -> list[tuple[str, str, str | None]]:
    """Each back end's keyword, its name, and what keeps it from running, if anything."""
    rows = [(backend.keyword, name, backend.obstacle()) for name, backend in BACKENDS.items()]
    for name, (keyword, package) in BUILTIN.items():
        missing = f"{package} is not installed. To get it, run `pip install {package}`."
        rows.append((keyword, name, None if find_spec(package) else missing))
    return sorted(rows)


def diagnosis() -> str:
    return "\n".join(
        f"{keyword} {name:<8} " + (f"not available: {obstacle}" if obstacle else "available")
        for keyword, name, obstacle in survey()
    )


def examine(names: Sequence[str], check: bool) -> bool:
    """Install the named back ends, then list all. False if a check, which installing implies, fails."""
    for name in names:
        if name not in BACKENDS:
            raise unknown("Julia back end", name, BACKENDS)
    for name in dict.fromkeys(names):
        install(BACKENDS[name])
    print(diagnosis(), flush=True)
    verdicts = [_check(*row) for row in survey()] if check or names else []
    return all(verdicts)


def install(backend: Backend) -> None:
    """The only place that downloads. A project of the user's own is left as it is."""
    from semialg.backends.julia.bridge import worker

    if not has_juliacall() or uses_own_project():
        require(backend.name)
        return
    print(f"Installing {backend.package} in {backend.project}", flush=True)
    try:
        backend.receipt.unlink(missing_ok=True)
        command = [sys.executable, "-P", "-c", _RESOLVE]
        subprocess.run(command, env=backend.environment(download=True), check=True)
        backend.record(executable=worker(backend).greeting()[0])
    except subprocess.CalledProcessError as error:
        raise backend.error(
            "could not be installed; the cause is printed above. It needs the network, and room in "
            f"{backend.project}, which JULIA_DEPOT_PATH moves."
        ) from error
    except OSError as error:
        raise backend.error(
            f"could not be installed: {error}. JULIA_DEPOT_PATH chooses the place."
        ) from error


def _check(keyword: str, name: str, obstacle: str | None) -> bool:
    from semialg.backends.julia.bridge import worker
    from semialg.backends.julia.contract import CONTRACT

    print(f"\n{keyword} {name}", flush=True)
    if obstacle:
        print("  skipped: not available")
        return True
    if name in BACKENDS:
        try:
            print(f"  {worker(BACKENDS[name]).greeting()[1]}", flush=True)
        except SemialgError as error:
            print(f"  FAILED  {error}")
            return False
    passed = True
    for case in CONTRACT[keyword]:
        title = case.__name__.replace("_", " ")
        try:
            case(name)
            print(f"  passed  {title}", flush=True)
        except (AssertionError, SemialgError) as error:
            print(f"  FAILED  {title}: {str(error).strip()}", flush=True)
            passed = False
    return passed
