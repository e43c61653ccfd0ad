"""Tell one state of the code from another, which a version number alone does not."""

import zlib
from functools import cache
from pathlib import Path

from pdal_optd.version import __version__

PACKAGE = Path(__file__).resolve().parents[1]


@cache
def source_checksum(*folders: Path, pattern: str = "*.py") -> int:
    files = sorted(path for folder in folders for path in folder.glob(pattern))
    return zlib.crc32(b"".join(map(Path.read_bytes, files)))


def code_version() -> str:
    return f"{__version__}-{source_checksum(PACKAGE, pattern='**/*.py'):08x}"
