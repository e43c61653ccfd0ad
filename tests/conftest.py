import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import PDAL, SHARED, write_cloud

from pdal_optd.cli.street_scene import street_scene

# A run that was started in the background ignores Ctrl-C, and so would the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def pdal():
    if PDAL is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PDAL is missing: run `make setup`")
    return PDAL


@pytest.fixture
def unactivated(pdal, tmp_path):
    """Runs the conda environment's own Python, as an editor does. Gives what that prints."""
    prefix = Path(sys.base_prefix)
    if not (prefix / "conda-meta").is_dir():
        pytest.skip("these tests do not run on a conda environment")
    bare = {name: os.environ[name] for name in ("HOME", "XDG_CACHE_HOME") if name in os.environ}

    def printed(*arguments):
        command = [prefix / "bin" / "python", *arguments]
        done = subprocess.run(
            command, env=bare | {"PATH": os.defpath}, cwd=tmp_path, capture_output=True, text=True
        )
        assert not done.returncode, done.stdout + done.stderr
        return done.stdout

    return printed


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    programs = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (chromium := next(filter(None, programs), None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is missing")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real clouds are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def street():
    return street_scene()


@pytest.fixture
def cloud(tmp_path):
    write_cloud(tmp_path / "in.laz")
    return tmp_path / "in.laz"


_QUICK_FOLDERS = (
    "areas cad config core crs kernels levels methods metrics search selection smooth_and_segment"
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests for `make quick`: those of the algorithms, unless they need PDAL or data."""
    for item in items:
        folder = item.path.parent.name
        needs_more = {"pdal", "shared"} & set(item.fixturenames) or item.get_closest_marker("long")
        if folder in _QUICK_FOLDERS.split() and not needs_more:
            item.add_marker("quick")
