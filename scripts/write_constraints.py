"""Write .ci/constraints.txt, which pins CI to the versions of the packages installed here."""

import re
import sys
from importlib.metadata import distribution, version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

# environment.yml takes these from conda-forge, and a pin would make pip replace them.
_FROM_CONDA = {"numpy", "pyogrio", "pyproj", "rasterio", "scipy", "shapely"}
_HEAD = "# Written by `make constraints`. Users get the wider ranges in pyproject.toml.\n"
# Intel Macs have no build of these versions, so pyproject.toml chooses older ones there.
_NOT_FOR_INTEL_MACS = ("numba", "llvmlite")
_OTHER_MACHINES = "(sys_platform != 'darwin' or platform_machine != 'x86_64')"
_OLDEST_PYTHON = "3.11"


def _add_needs(name: str, extras: set[str], found: set[str]) -> None:
    """Add all that a package needs here, directly or not, to the names `found`."""
    for needs in map(Requirement, distribution(name).requires or []):
        applies = (not needs.marker or needs.marker.evaluate({"extra": e}) for e in {"", *extras})
        if any(applies) and (plain := re.sub(r"[_.]", "-", needs.name.lower())) not in found:
            found.add(plain)
            _add_needs(plain, needs.extras, found)


def _pin(name: str) -> str:
    """CI also runs on Debian 12's Python, where a version that needs a newer one stays free."""
    markers = [_OTHER_MACHINES] * (name in _NOT_FOR_INTEL_MACS)
    if _OLDEST_PYTHON not in SpecifierSet(distribution(name).metadata.get("Requires-Python", "")):
        markers.append(f"python_version > '{_OLDEST_PYTHON}'")
    return f"{name}=={version(name)}{'; ' * bool(markers)}{' and '.join(markers)}\n"


if __name__ == "__main__":
    _add_needs("pdal-optd", {"dev"}, names := set())
    pins = map(_pin, names - _FROM_CONDA)
    target = Path(sys.argv[0]).parents[1] / ".ci" / "constraints.txt"
    target.write_text(_HEAD + "".join(sorted(pins)))
