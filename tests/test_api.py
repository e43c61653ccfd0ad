"""The Python API can be found: by help(), by an editor, and by mypy."""

import doctest
import inspect
import pydoc
import runpy

import pytest
from support import BIN, ROOT, run

import pdal_optd
from pdal_optd.options import OPTIONS
from pdal_optd.smooth_and_segment import OPERATIONS

TAKES = dict.fromkeys(("reduce", "rank", "stage"), OPTIONS)
TAKES |= {name: operation.options() for name, operation in OPERATIONS.items()}


def test_dir_and_help_list_every_public_name_before_any_is_used():
    code = "import pdal_optd; print(dir(pdal_optd)); help(pdal_optd)"
    listed, page = run(BIN / "python", "-c", code).stdout.split("\n", 1)
    for name in pdal_optd.__all__:
        assert repr(name) in listed
        assert name in ("__version__", "SNAKEFILE") or f" {name}(" in page


@pytest.mark.parametrize("name", TAKES)
def test_the_help_has_every_option_and_examples_that_run(name):
    function = getattr(pdal_optd, name)
    page = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert all(f"{section}\n" in page for section in ("Parameters", "Returns", "Examples"))
    assert all(f"    {option} : " in page for option in TAKES[name])
    assert name == "stage" or TAKES[name].keys() <= inspect.signature(function).parameters.keys()
    (examples,) = doctest.DocTestFinder().find(function, name, globs={})
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried >= 5 and not failed


@pytest.mark.parametrize("name", ["resect", "colour"])
def test_the_photo_functions_have_examples_that_run(name):
    (examples,) = doctest.DocTestFinder().find(getattr(pdal_optd, name), name, globs={})
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried >= 5 and not failed


def test_the_stub_is_up_to_date():
    script = runpy.run_path(ROOT / "scripts/write_stub.py")
    assert script["STUB"].read_text() == script["stub_text"](), "run `make stub`"
    assert script["SCHEMA"].read_text() == script["schema_text"](), "run `make stub`"


def test_mypy_catches_a_misspelt_option(tmp_path):
    lines = [
        "from pdal_optd import rank, reduce, segment, smooth",
        "reduce([], percent=10, max_gap='2m', preserve_color=True, only_classes=[2]).mask",
        "rank([], method='tin').cut(max_error=0.1).points",
        "reduce([], precent=10)",
        "rank([]).cut(precent=10)",
        "smooth([], neighbors=8)",
        "segment([], voxelsize=1)",
        "reduce([], count=5).masks",
    ]
    (script := tmp_path / "user.py").write_text("\n".join(lines))
    said = run(BIN / "mypy", script, cwd=ROOT, status=1).stdout
    wrong = {line.split(":")[1] for line in said.splitlines() if ": error:" in line}
    assert wrong == {"4", "5", "6", "7", "8"}, said
