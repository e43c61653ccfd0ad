"""Unpack Debian 11's PDAL 2.2 inside a virtual environment, and build its filter and binding.

No system package changes. OPTD_DEBIAN_MIRROR overrides the mirror that apt is configured with.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

VENV = Path(sys.prefix)
PREFIX = VENV / "opt" / "pdal"
PLUGINS = PREFIX / "plugins"
SOURCES = {"pdal-plugins": "1.6.7", "pdal": "3.5.5"}
# The host's copies of these must win: CPython and the C runtime have loaded them already.
HOST_PACKAGES = re.compile(
    r"(libc6|libstdc\+\+6|libgcc-s1|libcrypt1|gcc-\d+-base|dpkg|tar|debconf|perl-base|coreutils"
    r"|libsqlite3-0|zlib1g|liblzma5|libbz2-1\.0|libexpat1|libuuid1|libzstd1)_"
)


class NoDebianPdalError(Exception):
    """This route is closed, for the reason given."""


def run(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        said = done.stdout + done.stderr
        raise NoDebianPdalError(f"{shlex.join(map(str, command))} failed:\n{said}")
    return done.stdout


def debian_mirror() -> str:
    if mirror := os.environ.get("OPTD_DEBIAN_MIRROR"):
        return mirror
    targets = run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)")
    for address in targets.split():
        if address.rstrip("/").endswith(("/debian", "debian.list")):
            return address
    raise NoDebianPdalError("No Debian mirror was found. OPTD_DEBIAN_MIRROR may name one.")


def unpack_packages(work: Path) -> None:
    for folder in ("lists/partial", "cache/archives/partial", "empty"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    keyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
    (work / "sources.list").write_text(
        f"deb [signed-by={keyring}] {debian_mirror()} bullseye main\n"
    )
    settings = {
        "Dir::Etc::SourceList": work / "sources.list",
        "Dir::Etc::SourceParts": work / "empty",
        "Dir::Etc::PreferencesParts": work / "empty",
        "Dir::State::Lists": work / "lists",
        "Dir::State::status": work / "status",
        "Dir::Cache": work / "cache",
        "Debug::NoLocking": "1",
        "Acquire::Retries": "3",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    archives = work / "cache" / "archives"
    run(*apt, "update", "--error-on=any")
    run(*apt, "install", "--download-only", "--no-install-recommends", "--yes", "pdal")
    run(*apt, "download", "libpdal-dev", cwd=archives)
    PLUGINS.mkdir(parents=True, exist_ok=True)
    for package in sorted(archives.glob("*.deb")):
        if not HOST_PACKAGES.match(package.name):
            run("dpkg", "-x", package, PREFIX)


def fetch_sources(work: Path) -> tuple[Path, Path]:
    pip = [sys.executable, "-m", "pip", "--quiet"]
    run(*pip, "install", "pybind11", "scikit-build-core", "cmake", "ninja")
    pins = [f"{name}=={version}" for name, version in SOURCES.items()]
    only_source = ["--no-deps", "--no-build-isolation", "--no-binary", ",".join(SOURCES)]
    run(*pip, "download", *only_source, "--dest", work, *pins)
    for archive in work.glob("*.tar.gz"):
        with tarfile.open(archive) as tar:
            tar.extractall(work, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    plugin, binding = (
        work / f"{name.replace('-', '_')}-{version}" / "src" / "pdal"
        for name, version in SOURCES.items()
    )
    return plugin, binding


def library_folders() -> list[str]:
    multiarch = run("g++", "-print-multiarch").strip()
    usr = PREFIX / "usr" / "lib" / multiarch
    folders = [usr.parent, usr, PREFIX / "lib" / multiarch, usr / "blas", usr / "lapack"]
    return [*map(str, folders), sysconfig.get_config_var("LIBDIR")]


def build_library(sources: list[Path], target: Path, flags: list[str], links: list[str]) -> None:
    includes = run(
        sys.executable,
        "-c",
        "import numpy, pybind11; print(numpy.get_include(), pybind11.get_include(), sep='\\n')",
    ).splitlines()
    includes += [sysconfig.get_path("include"), str(PREFIX / "usr" / "include")]
    compiler = ["g++", "-std=c++17", "-O1", "-fPIC", "-w", "-include", "cstdint", *flags]
    compiler += [f"-I{folder}" for folder in includes]
    objects = [source.with_suffix(".o") for source in sources]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(
            pool.map(lambda source, out: run(*compiler, "-c", source, "-o", out), sources, objects)
        )
    folders = library_folders()
    # An old-style rpath also serves the libraries that PDAL's own libraries need.
    search = ["-Wl,--disable-new-dtags", f"-Wl,-rpath,{':'.join(folders)}"]
    search += [f"-L{folder}" for folder in folders]
    run("g++", "-shared", *objects, "-o", target, *search, "-lpdal_base", "-lpdal_util", *links)


def build_filter(source: Path) -> None:
    libpython = sysconfig.get_config_var("INSTSONAME")
    build_library(
        [source / "filters" / "PythonFilter.cpp", *source.glob("plang/*.cpp")],
        PLUGINS / "libpdal_plugin_filter_python.so",
        [f'-DPDAL_PYTHON_LIBRARY="{libpython}"'],
        [f"-lpython{sysconfig.get_config_var('LDVERSION')}", "-ldl"],
    )


def data_variables() -> dict[str, str]:
    return {
        "PDAL_DRIVER_PATH": str(PLUGINS),
        "PROJ_LIB": str(PREFIX / "usr" / "share" / "proj"),
        "GDAL_DATA": str(PREFIX / "usr" / "share" / "gdal"),
    }


def build_binding(source: Path) -> None:
    newer_than_2_2 = {
        r"\S*setAllowedDims\(allowedDims\);": "",
        r"if \(!qi\.m_metadata\.empty\(\)[^}]*\}": "",
        r"versionMinor\(\) < 7": "versionMinor() < 2",
    }
    for path in source.glob("*.cpp"):
        text = path.read_text()
        for pattern, replacement in newer_than_2_2.items():
            text = re.sub(pattern, replacement, text)
        path.write_text(text)
    package = Path(sysconfig.get_path("platlib")) / "pdal"
    package.mkdir(exist_ok=True)
    extension = package / f"libpdalpython{sysconfig.get_config_var('EXT_SUFFIX')}"
    build_library(list(source.glob("*.cpp")), extension, ["-fvisibility=hidden"], [])
    for module in source.glob("*.py"):
        shutil.copy(module, package)
    # The binding has no launcher, so it names PDAL's folders itself.
    defaults = f"import os\nos.environ.update({data_variables()!r} | dict(os.environ))\n"
    (package / "__init__.py").write_text(defaults + (source / "__init__.py").read_text())


def install() -> tuple[list[str], dict[str, str]]:
    """Returns the command that starts this PDAL, and the variables that it needs."""
    if not shutil.which("apt-get") or not shutil.which("dpkg"):
        raise NoDebianPdalError("This is not Debian.")
    if not shutil.which("g++") or not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise NoDebianPdalError("filters.python is built from source, with g++ and python3-dev.")
    print(f"Installing PDAL 2.2 into {PREFIX} (about two minutes)...", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        work.chmod(0o755)  # apt downloads as its own user
        unpack_packages(work)
        plugin, binding = fetch_sources(work)
        build_filter(plugin)
        build_binding(binding)
    variables = data_variables() | {"LD_LIBRARY_PATH": ":".join(library_folders())}
    return [str(PREFIX / "usr" / "bin" / "pdal")], variables
