"""A PDAL stage that applies a stored mask. A survey's choice cannot be made from one tile alone."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdal_optd.cloud import from_dimensions
from pdal_optd.core.checksum import checksum_of
from pdal_optd.errors import DataError
from pdal_optd.jobs.stored import load_mask
from pdal_optd.options import Options
from pdal_optd.stage import Dimensions, outputs, stage_json


def replay_stage(mask: Path, options: Options) -> dict[str, Any]:
    source = "from pdal_optd.jobs.replay import replay; optd = replay(globals())"
    return stage_json(options) | {
        "module": "optd_replay",
        "source": source,
        "pdalargs": {"mask": str(mask), "mark": options.mark},
    }


def replay(script: dict[str, Any]) -> Callable[[Dimensions, Dimensions], bool]:
    def optd(ins: Dimensions, outs: Dimensions) -> bool:
        arguments = script["pdalargs"]
        _, mask = load_mask(Path(arguments["mask"]), "chosen")
        if len(mask) != len(ins["X"]):
            raise DataError(
                f"optd: {arguments['mask']} is for {len(mask):,} points, not {len(ins['X']):,}. "
                "Run the survey again."
            )
        record = arguments.get("recorded")  # 0.1.0 wrote none
        if record and record["checksum"] != checksum_of(from_dimensions(ins), mask):
            raise DataError(
                f"optd: {arguments['mask']} no longer gives the points that pdal-optd "
                f"{record['version']} chose: the tile or the mask has changed. "
                "Run the survey again."
            )
        outs.update(outputs(ins, arguments["mark"], mask))
        return True

    return optd
