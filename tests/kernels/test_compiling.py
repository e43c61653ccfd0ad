"""The cache of compiled code, and running without the compiler."""

import json
import os

from support import BIN, ROOT, run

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


def test_the_kernels_run_as_plain_python_and_choose_the_same_points(tmp_path):
    (case := tmp_path / "case.py").write_text(CASE)
    compiled = json.loads(run(BIN / "python", case).stdout)
    plain = json.loads(run(BIN / "python", ROOT / "scripts/without_compiler.py", case).stdout)
    assert all(len({*one} & {*other}) >= 28 for one, other in zip(compiled, plain, strict=True))
