"""Put the points that share a place in the order of their class, intensity and colour.

Wherever places tie, a ranking goes by the rows. So this settles which of them it keeps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.options import Options
from pdal_optd.preparation.participants import Participants, extras_read_by


class Swaps(NamedTuple):
    """While it is ranked, the point of the row `sources[n]` stands in the row `targets[n]`."""

    sources: np.ndarray
    targets: np.ndarray

    @staticmethod
    def sorting(participants: Participants, duplicates: Duplicates) -> "Swaps":
        """None at all, unless the participants have a sample by place."""
        rows, places = duplicates.rows, duplicates.per_row(duplicates.starts)
        extras = {} if participants.sampled is None else participants.cloud.extras()
        values = [values[rows] for values in extras.values()]
        if not any((own != own[places]).any() for own in values):
            return Swaps(rows[:0], rows[:0])
        ordered = rows[np.lexsort([*values[::-1], places])]
        return Swaps(ordered[ordered != rows], rows[ordered != rows])

    def applied_to(self, participants: Participants, options: Options) -> Participants:
        if not len(self.sources):
            return participants
        # Copies take memory, so only those are made that can change the ranking.
        extras = {
            name: values.copy()
            for name, values in participants.cloud.extras().items()
            if name in extras_read_by(options)
            and (values[self.sources] != values[self.targets]).any()
        }
        for values in extras.values():
            values[self.targets] = values[self.sources]
        kept = _renumbered(participants.of_kept_classes, self.sources, self.targets)
        return replace(
            participants, cloud=replace(participants.cloud, **extras), of_kept_classes=kept
        )

    def undo_in(self, keys: np.ndarray) -> None:
        keys[self.sources] = keys[self.targets]

    def own_rows(self, rows: np.ndarray) -> np.ndarray:
        return _renumbered(rows, self.targets, self.sources)


def _renumbered(rows: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    if not len(old):
        return rows
    order = np.argsort(old)
    found = order[np.searchsorted(old, rows, sorter=order).clip(max=len(old) - 1)]
    return np.where(old[found] == rows, new[found], rows)
