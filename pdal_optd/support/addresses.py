"""The address of a cloud on the web or in a bucket, which can stand where a path does."""

import re
import sys
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from pdal_optd.errors import UsageError

_SCHEME = re.compile(r"(?i)(https?|s3|gs|az)://")
if sys.version_info >= (3, 12):
    _LocalPath = Path
else:  # Path itself could not be derived from
    _LocalPath: Any = type(Path())


class Address(_LocalPath):
    """It keeps its text as it was typed. Its name is that of the file, without any query."""

    _typed = ""

    def __str__(self) -> str:
        return self._typed or super().__str__()

    def __reduce__(self) -> tuple[Any, ...]:
        return path_or_address, (str(self),)

    @property
    def _on_the_server(self) -> PurePosixPath:
        return PurePosixPath(unquote(urlsplit(str(self)).path))

    @property
    def name(self) -> str:
        return self._on_the_server.name

    @property
    def parent(self) -> Any:
        """The folder on the server, or else the server."""
        return Path(self._on_the_server.parent.name or urlsplit(str(self)).hostname or "")


def is_address(typed: str) -> bool:
    return bool(_SCHEME.match(typed))


def path_or_address(typed: str) -> Path:
    if not is_address(typed):
        return Path(typed)
    try:
        urlsplit(typed)
    except ValueError as error:
        raise UsageError(f"{typed}: This is no address ({error}). Check it.") from None
    address = Address(typed)
    address._typed = typed
    return address


def local_path(typed: str) -> Path:
    """The path of a file that is to be written."""
    if is_address(typed):
        raise UsageError(f"{typed}: An address cannot be written to. Write a file, and upload it.")
    return Path(typed)
