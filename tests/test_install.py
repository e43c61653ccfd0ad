"""The package as users install it, away from the checkout."""

import os
import shutil
import site
import subprocess
import sys
import venv

import pytest
from support import NO_PICTURES, ROOT, kept_rows, run, write_cloud

pytestmark = pytest.mark.long
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation"]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("pdal_optd", "workflows", "pipelines"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for command in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@example.org commit -m test",
    ):
        run("git", *command.split(), cwd=folder)
    return folder


def install(requirement, folder):
    """Into a new environment, which borrows this one's dependencies but not its pdal-optd."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    run(folder / "bin" / "python", *PIP[1:], "install", *OFFLINE, "--ignore-installed", requirement)
    found = run(
        folder / "bin" / "python", "-P", "-c", "import pdal_optd; print(pdal_optd.__file__)"
    ).stdout
    assert found.startswith(str(packages)) and (packages / "pdal_optd" / "py.typed").exists()
    return folder / "bin" / "optd", packages / "pdal_optd"


def test_demo_from_a_wheel_without_pdal(repository, tmp_path):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
    optd, _ = install(next(tmp_path.glob("*.whl")), tmp_path / "env")
    said = run(optd, "demo", "--points", 300_000, cwd=tmp_path, env={"OPTD_PDAL": "absent"})
    assert "demo/street/report.html" in said.stdout and "Compiling kernels" in said.stderr
    assert (tmp_path / "demo" / "street" / "report.html").stat().st_size < 10**7
    assert "filters.smrf" in run(optd, "pipeline", "--example", "ground-dtm").stdout


def test_run_from_a_git_url_with_nowhere_to_cache(repository, tmp_path):
    optd, package = install(f"git+{repository.as_uri()}", tmp_path / "env")
    # Root ignores permissions, but cannot make a folder where a file is.
    for module in list(package.rglob("__init__.py")):
        shutil.rmtree(module.with_name("__pycache__"), ignore_errors=True)
        module.with_name("__pycache__").touch()
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "TMPDIR": str(tmp_path)}
    write_cloud(tmp_path / "in.laz")
    commands = [[optd, "reduce", "in.laz", f"{n}.laz", "--percent", "10"] for n in range(3)]
    assert [
        job.wait()
        for job in [
            subprocess.Popen(c, cwd=tmp_path, env=os.environ | nowhere) for c in commands[:2]
        ]
    ] == [0, 0]
    assert "Compiling" not in run(*commands[2], cwd=tmp_path, env=nowhere).stderr
    (tmp_path / "config.yaml").write_text("sweep: {percent: 10}" + NO_PICTURES)
    run(
        optd,
        "run",
        "in.laz",
        cwd=tmp_path,
        env=nowhere,
    )
    assert len(kept_rows(tmp_path / "results" / "in" / "reduced.laz")) == 500
