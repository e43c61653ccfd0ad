"""Give a virtual environment a real PDAL, with filters.python and the Python binding.

Run it with the environment's own Python. If that is a conda environment's, as conda_environment.py
arranges, its PDAL is made to work without activation. Another PDAL that works is used as it is.
The last route is Debian 11's PDAL 2.2. With none, the tests that need PDAL skip, except in CI.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import debian_pdal

from pdal_optd.formats.pdal.conda import activation_variables

BIN = Path(sys.prefix) / "bin"
PROBE = {
    "type": "filters.python",
    "module": "probe",
    "function": "probe",
    "source": "def probe(ins, outs):\n    import pdal_optd\n    return True",
}


def pdal_works() -> bool:
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    program = shutil.which("pdal", path=environment["PATH"])
    if program is None:
        return False
    pipeline = json.dumps([{"type": "readers.faux", "count": 3, "mode": "ramp"}, PROBE])
    binding = "import pdal, sys; pdal.Pipeline(sys.stdin.read()).execute()"
    return all(
        not subprocess.run(
            command, input=pipeline, env=environment, capture_output=True, text=True
        ).returncode
        for command in ([program, "pipeline", "--stdin"], [sys.executable, "-c", binding])
    )


def write_launcher(name: str, command: list[str], variables: dict[str, str]) -> None:
    lines = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
    # PDAL's embedded interpreter takes the environment of the first python3 on PATH.
    lines.append(f'export PATH={shlex.quote(str(BIN))}:"$PATH"')
    lines.append(f'exec {shlex.join(command)} "$@"')
    (BIN / name).write_text("\n".join(["#!/bin/sh", *lines, ""]))
    (BIN / name).chmod(0o755)


def link_conda_environment(prefix: Path, variables: dict[str, str]) -> None:
    write_launcher("pdal", [str(prefix / "bin" / "pdal")], variables)
    if not (BIN / "snakemake").exists():  # pip found it in the conda environment
        write_launcher("snakemake", [sys.executable, "-P", "-m", "snakemake"], {})
    # Python runs this line as it starts, so that the binding finds the filter too.
    Path(sysconfig.get_path("purelib"), "conda_pdal.pth").write_text(
        f"import os; os.environ.update({variables!r} | dict(os.environ))\n"
    )


def main() -> None:
    if sys.prefix == sys.base_prefix:
        sys.exit("Run this with a virtual environment's Python: `make setup` does.")
    if variables := activation_variables(Path(sys.base_prefix)):
        link_conda_environment(Path(sys.base_prefix), variables)
    elif not pdal_works():
        try:
            write_launcher("pdal", *debian_pdal.install())
        except debian_pdal.NoDebianPdalError as reason:
            if os.environ.get("CI") or os.environ.get("PDAL_FROM"):
                sys.exit(f"Debian 11's PDAL could not be installed. {reason}")
            print(f"Debian 11's PDAL could not be installed. {reason}")
            print("There is no PDAL, so the tests that need it are skipped.")
            return
    if not pdal_works():
        sys.exit(f"PDAL was installed but does not run. `{BIN}/optd doctor` says why.")
    print("PDAL, filters.python and the Python binding work.")


if __name__ == "__main__":
    main()
