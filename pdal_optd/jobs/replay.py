"""A PDAL stage that applies a stored mask. A survey's choice cannot be made from one tile alone."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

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
        outs.update(outputs(ins, arguments["mark"], mask))
        return True

    return optd
