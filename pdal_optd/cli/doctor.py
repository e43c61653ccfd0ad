"""`optd doctor`: try each part of the installation, and say how to get what is missing."""

import json
import subprocess
import sys
from collections.abc import Callable

import typer

from pdal_optd.cli.common import flag, print_table, progress_bar
from pdal_optd.options import Options
from pdal_optd.stage import stage_json
from pdal_optd.support.package_data import SNAKEFILE

_LIBRARIES = ("laspy", "lazrs", "pye57", "snakemake")
_GET_FILTER = (
    "`conda install -c conda-forge python-pdal` includes it; install pdal-optd in that environment "
    "too. For a PDAL of your own, from 2.7, `pip install pdal-plugins` builds it, and "
    "PDAL_DRIVER_PATH must name the folder that it lands in."
)


def _kernels() -> str:
    from pdal_optd.core.api import reduce
    from pdal_optd.kernels.threads import thread_count

    reduce([(0, 0, 0), (1, 0, 1), (2, 0, 0)], count=2)
    return f"{thread_count()} threads"


def _installed(package: str) -> Callable[[], str]:
    from importlib.metadata import version

    return lambda: version(package)


def _filter() -> str:
    from pdal_optd.formats.pdal.program import run_pipeline

    points = {"type": "readers.faux", "count": 20, "mode": "ramp", "bounds": "([0,9],[0,9],[0,9])"}
    result = run_pipeline([points, stage_json(Options(count=5))])["filters.python"]
    return f"kept {result['optd']['points']} of 20 test points"


def _binding() -> str:
    """The binding's version. It is asked in another process, as one for another PDAL can crash."""
    code = "import json, pdal; print(json.dumps([pdal.__version__, bool(pdal.Pipeline)]))"
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    if done.returncode:
        raise ImportError("It cannot be imported.")
    return str(json.loads(done.stdout.splitlines()[-1])[0])


def _compiled() -> str:
    from pdal_optd.cli.compile_all import compile_all

    with progress_bar(lines_in_logs=True) as progress:
        compile_all(progress)
    return "all methods are compiled and cached"


def doctor(
    compile_now: bool = flag(
        "", "Also compile all methods now, as for an image or a shared installation.", "--compile"
    ),
) -> None:
    """Say what works, what is missing, and how to get it.

    Example: optd doctor
    """
    from pdal_optd.formats.pdal.program import HOW_TO_GET_PDAL, inactive_environment, pdal_version

    reinstall = "Install pdal-optd again."
    for_pdal = f"Only pipelines, BPF, EPT and addresses need it. {HOW_TO_GET_PDAL}"
    for_binding = "Only pdal.Pipeline needs it: `conda install -c conda-forge python-pdal`."
    for_slurm = "Only clusters need it: install pdal-optd with the extra [slurm]."
    # Each has a name, a check that gives a text or raises, whether it is required, and a way out.
    checks = [
        ("kernels", _kernels, True, reinstall),
        *[("cache", _compiled, True, reinstall)] * compile_now,
        *((name, _installed(name), True, reinstall) for name in _LIBRARIES),
        ("Snakefile", lambda: str(SNAKEFILE.resolve(strict=True)), True, reinstall),
        ("PDAL", pdal_version, False, for_pdal),
        ("filters.python", _filter, False, _GET_FILTER),
        ("PDAL's Python binding", _binding, False, for_binding),
        ("Slurm executor", _installed("snakemake-executor-plugin-slurm"), False, for_slurm),
    ]
    rows, broken = [], False
    for name, check, required, way_out in checks:
        try:
            rows.append(("ok", name, check()))
        except Exception as error:
            cause = str(error).split(" (`optd doctor`")[0]
            advice = f"{way_out} ({cause})" if required or "failed" in cause else way_out
            rows.append(("missing", name, advice))
            broken |= required
    if prefix := inactive_environment():
        advice = (
            "It is not activated. optd manages without, but your own pdal commands and scripts "
            f"find filters.python only after `conda activate {prefix}`."
        )
        rows.append(("note", "conda environment", advice))
    print_table(rows, text_columns=3)
    raise typer.Exit(int(broken))
