"""A PDAL stage that keeps the points of a stored mask.

A survey's pipeline needs it: a tile alone could not repeat a choice that depends on all tiles.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, from_dimensions
from pdal_optd.core.checksum import checksum_of, chosen_hashes, same_points
from pdal_optd.errors import DataError, about
from pdal_optd.options import Options
from pdal_optd.stage import Dimensions, as_filter, check_record, outputs, stage_json
from pdal_optd.version import __version__
from pdal_optd.workflow.stored import load_arrays, save_arrays


def save_choice(path: Path, cloud: Cloud, mask: np.ndarray) -> str:
    """Store a mask with its points' hashes, and return its checksum."""
    facts = {"version": __version__, "checksum": checksum_of(cloud, mask)}
    arrays = {"chosen": np.packbits(mask), "hashes": chosen_hashes(cloud, mask)}
    save_arrays(path, {"chosen": facts, "size": len(mask)}, arrays)
    return facts["checksum"]


def replay_stage(mask: Path, options: Options) -> dict[str, Any]:
    source = "from pdal_optd.jobs.replay import replay; optd = replay(globals())"
    return stage_json(options) | {
        "module": "optd_replay",
        "source": source,
        "pdalargs": {"mask": str(mask), "mark": options.mark},
    }


def _stored_mask(path: Path, ins: Dimensions) -> tuple[np.ndarray, str | None]:
    facts, arrays = load_arrays(path, "chosen", "hashes")
    mask = np.unpackbits(arrays["chosen"], count=facts["size"]).view(np.bool_)
    if checksum := facts["chosen"].get("checksum"):
        return same_points(from_dimensions(ins), mask, arrays["hashes"]), checksum
    if len(mask) != len(ins["X"]):  # 0.1.0 stored no hashes, so only the count can be checked
        raise DataError(
            f"It is for {len(mask):,} points, not {len(ins['X']):,}. Run the survey again."
        )
    return mask, None


def replay(script: dict[str, Any]) -> Callable[[Dimensions, Dimensions], bool]:
    """The function for filters.python. Stored pipelines import it by this name."""

    def choose(ins: Dimensions) -> Dimensions:
        arguments = script["pdalargs"]
        with about(arguments["mask"]):
            mask, checksum = _stored_mask(Path(arguments["mask"]), ins)
        check_record(arguments, checksum)
        return outputs(ins, arguments["mark"], mask)

    return as_filter(choose)
