"""What one job leaves for the next: arrays with a few facts, under a format version."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.errors import about
from pdal_optd.support.atomic import FORMAT, check_format, replacing

StoredMask = tuple[dict[str, Any], np.ndarray]  # a candidate's facts, and its `np.packbits`
_CLOUD_EXTRAS = ("classes", "withheld", "intensity")


def save_arrays(
    path: Path, facts: dict[str, Any], arrays: dict[str, Any], compress: bool = False
) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        (np.savez_compressed if compress else np.savez)(
            file, format=FORMAT, facts=json.dumps(facts), **arrays
        )


def load_arrays(path: Path, *names: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The facts, and the named arrays or else all."""
    with about(path), np.load(path) as stored:
        check_format(path, int(stored["format"]))
        wanted = names or [name for name in stored.files if name not in ("format", "facts")]
        return json.loads(str(stored["facts"])), {name: stored[name] for name in wanted}


def save_cloud(path: Path, cloud: Cloud) -> None:
    extras = {
        name: getattr(cloud, name) for name in _CLOUD_EXTRAS if getattr(cloud, name) is not None
    }
    save_arrays(path, {"crs": cloud.crs}, {"xyz": cloud.coordinates(), **extras})


def load_cloud(path: Path) -> Cloud:
    facts, arrays = load_arrays(path)
    classes, withheld, intensity = map(arrays.get, _CLOUD_EXTRAS)
    return Cloud(
        tuple(arrays["xyz"]),
        classes=classes,
        withheld=withheld,
        intensity=intensity,
        crs=facts["crs"],
    )


def load_mask(path: Path, key: str) -> tuple[dict[str, Any], np.ndarray]:
    """A candidate's facts and mask, from a file that holds those of several."""
    facts, arrays = load_arrays(path, key)
    return facts[key], np.unpackbits(arrays[key], count=facts["size"]).view(np.bool_)


def save_masks(path: Path, size: int, candidates: dict[str, StoredMask]) -> None:
    facts = {key: facts for key, (facts, _) in candidates.items()}
    save_arrays(path, facts | {"size": size}, {key: bits for key, (_, bits) in candidates.items()})
