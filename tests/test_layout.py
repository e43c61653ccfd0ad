"""Imports run one way."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

from pdal_optd.methods import METHODS

# A part may import from its own folder, and from the layers before its own.
LAYERS = [
    "version errors",
    "support",
    "crs kernels selection",
    "areas cloud methods search",
    "rules",
    "options",
    "preparation",
    "smooth_and_segment",
    "core",
    "levels",
    "formats metrics",
    "cad photo",
    "stage",
    "config parts python_binding",
    "report",
    "files",
    "workflow",
    "jobs",
    "cli",
    "__init__ __main__",
]
IN_MEMORY = "kernels methods preparation smooth_and_segment core levels selection search".split()  # noqa: SIM905
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer.split()}


def imports():
    for path in (ROOT / "pdal_optd").rglob("*.py"):
        part = path.relative_to(ROOT / "pdal_optd").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (
                    (part, path.name, (prefix + name.name).split(".")) for name in node.names
                )


def test_imports_run_one_way():
    ours = {(part, names[1]) for part, _, names in imports() if names[0] == "pdal_optd"}
    assert len(ours) > 50
    assert not {
        (part, used) for part, used in ours if part != used and HEIGHT[used] >= HEIGHT[part]
    }


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for annotations, count too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "pdal_optd").rglob("*.py")
    }
    uses = {
        module: {
            inner if (inner := f"{node.module}.{name.name}") in paths else node.module
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom) and node.module in paths
            for name in node.names
        }
        for module, path in paths.items()
    }
    assert sum(map(len, uses.values())) > 500
    TopologicalSorter(uses).prepare()  # which raises with the modules of a circle


def test_ranking_and_selection_touch_no_files():
    touching = {"os", "io", "pathlib", "shutil", "tempfile", "laspy", "csv", "json"}
    users = {file for part, file, names in imports() if part in IN_MEMORY and names[0] in touching}
    assert users == {"jit.py"}  # for the cache of compiled code


def test_only_a_method_knows_its_name():
    naming = {
        path.relative_to(ROOT / "pdal_optd").as_posix()
        for path in (ROOT / "pdal_optd").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and node.value in METHODS
    }
    assert naming == {
        type(method).__module__.removeprefix("pdal_optd.").replace(".", "/") + "/__init__.py"
        for method in METHODS.values()
    }
