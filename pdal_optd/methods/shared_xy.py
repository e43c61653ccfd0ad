"""The warning for points that no surface with one height per place can meet."""

from pdal_optd.errors import warn


def warn_of_shared_xy(count: int, bound: float | None) -> None:
    if count and bound is not None:
        warn(
            f"{count:,} points share X and Y with a kept point and lie more than {bound:g} from "
            "it. No surface can meet them all."
        )
