"""Base a virtual environment on conda-forge's PDAL: `python3 scripts/conda_environment.py VENV`.

The conda environment is the active one if that has PDAL's Python filter, and otherwise .conda,
which is made from environment.yml as a user's would be. The virtual environment runs on its Python
and sees its packages. Without conda this does nothing, and install_pdal.py takes the next route.
PDAL_FROM=conda makes that a failure, and PDAL_FROM=debian goes there at once.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RECIPE = ROOT / "environment.yml"
OWN_PREFIX = ROOT / ".conda"
# A copy of the recipe. It is written last, so it also says that the installation was finished.
MADE_FROM = OWN_PREFIX / ".made-from.yml"


class NoCondaError(Exception):
    """The conda route is closed, for the reason given."""


def active_prefix() -> Path | None:
    prefix = Path(os.environ.get("CONDA_PREFIX", os.devnull))
    plugins = prefix.glob("lib/python3*/site-packages/pdal/*pdal_plugin_filter_python*")
    return prefix if any(plugins) else None


def own_prefix() -> Path:
    if MADE_FROM.exists() and MADE_FROM.read_text() == RECIPE.read_text():
        return OWN_PREFIX
    program = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if program is None:
        raise NoCondaError("None of micromamba, mamba and conda is on PATH.")
    print(f"Installing environment.yml into {OWN_PREFIX} (a few minutes)...", flush=True)
    shutil.rmtree(OWN_PREFIX, ignore_errors=True)
    done = subprocess.run(
        [program, "env", "create", "--quiet", "--prefix", OWN_PREFIX, "--file", RECIPE],
        env=os.environ | {"CONDA_ALWAYS_YES": "true", "MAMBA_ALWAYS_YES": "true"},
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        shutil.rmtree(OWN_PREFIX, ignore_errors=True)
        raise NoCondaError(f"{program} could not install environment.yml:\n{done.stdout[-2000:]}")
    shutil.copy(RECIPE, MADE_FROM)
    return OWN_PREFIX


def base_on(prefix: Path, venv: Path) -> None:
    settings = venv / "pyvenv.cfg"
    wanted = {f"home = {prefix / 'bin'}", "include-system-site-packages = true"}
    if settings.exists():
        if wanted <= set(settings.read_text().splitlines()) and (venv / "bin" / "python").exists():
            return
        if not (venv / ".installed").exists():
            raise NoCondaError(f"{venv} was not made by `make`, so it stays as it is.")
        print(f"Making {venv} anew, on the Python of {prefix}.", flush=True)
    clear = ["--clear"] * settings.exists()
    python = prefix / "bin" / "python"
    subprocess.run([python, "-m", "venv", "--system-site-packages", *clear, venv], check=True)


def main(venv: Path) -> None:
    route = os.environ.get("PDAL_FROM")
    if route == "debian":
        return
    try:
        base_on(active_prefix() or own_prefix(), venv)
    except NoCondaError as reason:
        if route == "conda":
            sys.exit(f"conda-forge's PDAL is required. {reason}")
        print(f"conda-forge's PDAL is not used. {reason}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
