"""The files that one job leaves for the next: .npz arrays with a few facts, and a
format version.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.errors import about, warn
from pdal_optd.parts.store import Address, Arrays, Store, chosen_names
from pdal_optd.support.atomic import FORMAT, check_format, replacing


def save_arrays(path: Path, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, format=FORMAT, facts=json.dumps(facts), **arrays)


def load_arrays(path: Path, *names: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The facts, and the arrays whose names start with one of `names`, or else all."""
    with about(path), np.load(path) as stored:
        check_format(path, int(stored["format"]))
        arrays = [name for name in stored.files if name not in ("format", "facts")]
        return json.loads(str(stored["facts"])), {n: stored[n] for n in chosen_names(arrays, names)}


def save_cloud(path: Path, cloud: Cloud, warnings: list[str]) -> None:
    save_arrays(path, {"warnings": warnings}, cloud.as_arrays())


def load_cloud(path: Path) -> Cloud:
    """Load a stored cloud, and repeat the warnings that reading it first gave."""
    facts, arrays = load_arrays(path)
    for message in facts.get("warnings", ()):
        warn(message)
    return Cloud.from_arrays(facts | arrays)  # 0.2.0 had the CRS and the scale among the facts


class FolderStore(Store):
    """A `Store` with one file for each result, in a run's working folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, address: Address) -> Path:
        return self._folder / address.owner / address.kind / f"{address.slot}-{address.content}.npz"

    def has(self, address: Address) -> bool:
        return self._path(address).exists()

    def write(self, address: Address, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
        save_arrays(path := self._path(address), header, dict(arrays))
        for older in set(path.parent.glob(f"{address.slot}-*.npz")) - {path}:
            older.unlink(missing_ok=True)

    def header(self, address: Address) -> Any:
        return load_arrays(self._path(address), "facts")[0]

    def arrays(self, address: Address, *names: str) -> Arrays:
        return load_arrays(self._path(address), *names)[1]

    def forget(self, address: Address) -> None:
        self._path(address).unlink(missing_ok=True)
