"""The cache of compiled code, and running without the compiler."""

import json
import os

import numpy as np
import pytest
from support import BIN, MAP, ROOT, las_of, optd, run, terrain, write_cloud

KERNEL = """
from typing import NamedTuple
import numpy as np
from pdal_optd.kernels.jit import kernel

class {name}(NamedTuple):
    values: np.ndarray

@kernel
def first(record):
    return record.values[0]

print(first({name}(np.arange(7, 9))))
"""
CASE = """
import json, numpy as np, pdal_optd
xyz = np.random.default_rng(0).random((300, 3)).round(3) * (20, 20, 1)
ways = [{}, {"method": "tin"}, {"method": "surface"}, {"method": "poisson"}]
masks = [pdal_optd.reduce(xyz, count=30, **way).mask for way in ways]
print(json.dumps([mask.nonzero()[0].tolist() for mask in masks]))
"""


def test_a_cache_that_names_a_class_of_an_earlier_version_is_replaced(tmp_path):
    for name in ("OldName", "NewName"):
        (module := tmp_path / "own_kernel.py").write_text(KERNEL.format(name=name))
        os.utime(module, (0, 0))  # as in a package whose files all have one date
        done = run(BIN / "python", "-B", "-c", "import own_kernel", cwd=tmp_path)
        assert done.stdout == "7\n"


@pytest.mark.long
def test_the_kernels_run_as_plain_python_and_choose_the_same_points(tmp_path):
    (case := tmp_path / "case.py").write_text(CASE)
    compiled = json.loads(run(BIN / "python", case).stdout)
    plain = json.loads(run(BIN / "python", ROOT / "scripts/without_compiler.py", case).stdout)
    assert all(len({*one} & {*other}) >= 28 for one, other in zip(compiled, plain, strict=True))


@pytest.mark.parametrize("named", [False, True])
def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, named):
    (shared := tmp_path / "shared").mkdir()
    (shared / "own_kernel.py").write_text(KERNEL.format(name="Record"))
    places = {
        "NUMBA_CACHE_DIR": str(shared / "cache") * named,
        "XDG_CACHE_HOME": str(tmp_path / "own"),
    }
    code = "import own_kernel; print(len(own_kernel.first.stats.cache_hits))"
    assert run(BIN / "python", "-B", "-c", code, cwd=shared, env=places).stdout == "7\n0\n"
    run("chmod", "-R", "a-w", shared)
    as_any_user = ["setpriv", "--bounding-set=-dac_override"] * (os.getuid() == 0)
    assert run(*as_any_user, "touch", shared / "new", status=1).stderr
    done = run(*as_any_user, BIN / "python", "-B", "-c", code, cwd=shared, env=places)
    assert done.stdout == "7\n1\n"


@pytest.mark.long
def test_after_compiling_in_advance_no_reduction_compiles(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "all methods are compiled" in optd("doctor", "--compile", env=cache).stdout
    write_cloud(tmp_path / "in.laz", 300_000)
    for flags in (
        "--percent 10",
        "--percent 10 --method surface --preserve-objects",
        "--method surface --max-error 30cm",
        "--max-error 10cm --only-classes 2 --fewest",
        "--percent 10 --method tin",
        "--percent 10 --method centroid",
        "--spacing 1",
    ):
        done = optd("reduce", "in.laz", "out.laz", *flags.split(), cwd=tmp_path, env=cache)
        assert "Compiling" not in done.stderr, flags
    assert "Compiling" not in optd("run", "in.laz", cwd=tmp_path, env=cache).stderr
    two_sites = np.vstack([terrain(), terrain() + np.array([2e5, 0, 0])])  # too wide for float32
    las_of(two_sites + MAP).write(tmp_path / "wide.laz")
    for method in ("surface", "tin"):
        flags = ["--percent", "10", "--method", method]
        done = optd("reduce", "wide.laz", f"{method}.laz", *flags, cwd=tmp_path, env=cache)
        assert "Compiling" not in done.stderr, method


def compiled_in(cache):
    return {path.name.partition("-")[0] for path in cache.rglob("*.nbc")}


@pytest.mark.long
@pytest.mark.parametrize(("method", "last"), [("surface", "_appraise"), ("tin", "find_worst")])
def test_what_is_compiled_ahead_is_what_a_reduction_needs(tmp_path, method, last):
    cache = tmp_path / "cache"
    own = {"NUMBA_CACHE_DIR": str(cache)}
    run(BIN / "python", "-m", "pdal_optd.files.compile_ahead", method, env=own)
    ahead = compiled_in(cache)
    assert any(name.endswith(last) for name in ahead)
    write_cloud(tmp_path / "in.laz", 50_000)
    flags = ["--percent", "10", "--method", method, "--cores", "1"]
    optd("reduce", "in.laz", "out.laz", *flags, cwd=tmp_path, env=own)
    # A second file for a kernel would mean that it was compiled ahead for other types.
    assert not ahead & {path.name.partition("-")[0] for path in cache.rglob("*.2.nbc")}


def test_an_earlier_versions_code_is_never_loaded_while_a_kernel_is_saved(tmp_path):
    (module := tmp_path / "own_kernel.py").write_text(KERNEL.format(name="Record"))
    assert run(BIN / "python", "-B", "-c", "import own_kernel", cwd=tmp_path).stdout == "7\n"
    module.write_text(KERNEL.format(name="Record").replace("values[0]", "values[1]"))
    ends_between = (
        "import os, numba.core.caching as c; "
        "c.IndexDataCacheFile._save_data = lambda *_: os._exit(0); import own_kernel"
    )
    assert run(BIN / "python", "-B", "-c", ends_between, cwd=tmp_path).stdout == ""
    assert run(BIN / "python", "-B", "-c", "import own_kernel", cwd=tmp_path).stdout == "8\n"
