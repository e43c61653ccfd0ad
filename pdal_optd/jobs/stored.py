"""What one job leaves for the next: arrays with a few facts, under a format version."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.errors import about, warn
from pdal_optd.parts.store import Address, Arrays, Facts, Store, chosen_names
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


def save_cloud(path: Path, cloud: Cloud, **facts: Any) -> None:
    own, arrays = cloud.as_arrays()
    save_arrays(path, own | facts, arrays)


def load_cloud(path: Path) -> Cloud:
    """With the warnings that reading it first gave."""
    facts, arrays = load_arrays(path)
    for message in facts.get("warnings", ()):
        warn(message)
    return Cloud.from_arrays(facts, arrays)


def load_mask(path: Path, key: str) -> tuple[dict[str, Any], np.ndarray]:
    facts, arrays = load_arrays(path, key)
    return facts[key], np.unpackbits(arrays[key], count=facts["size"]).view(np.bool_)


class FolderStore(Store):
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, key: Address) -> Path:
        return self._folder / key.owner / key.kind / f"{key.slot}-{key.content}.npz"

    def has(self, key: Address) -> bool:
        return self._path(key).exists()

    def put(self, key: Address, facts: Facts, arrays: Mapping[str, np.ndarray]) -> None:
        save_arrays(path := self._path(key), facts, dict(arrays))
        for older in set(path.parent.glob(f"{key.slot}-*.npz")) - {path}:
            older.unlink(missing_ok=True)

    def facts(self, key: Address) -> Facts:
        return load_arrays(self._path(key), "facts")[0]

    def arrays(self, key: Address, *names: str) -> Arrays:
        return load_arrays(self._path(key), *names)[1]

    def forget(self, key: Address) -> None:
        self._path(key).unlink(missing_ok=True)
