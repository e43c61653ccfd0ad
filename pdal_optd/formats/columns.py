"""Points as plain columns under PDAL's names: the form in which they pass between formats."""

from abc import abstractmethod
from functools import cached_property
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud, from_dimensions
from pdal_optd.errors import about
from pdal_optd.formats.interface import Source

Columns = dict[str, np.ndarray]

MOST_DECIMALS = 12


class ColumnSource(Source):
    """For a format whose reader gives columns."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def read(self) -> tuple[Columns, str | None]:
        """Every point, and the CRS."""

    @cached_property
    def _content(self) -> tuple[Columns, str | None]:
        with about(self.path):
            return self.read()

    @cached_property
    def cloud(self) -> Cloud:
        with about(self.path):
            return from_dimensions(*self._content)

    def columns(self, mask: np.ndarray) -> Columns:
        return {name: values[mask] for name, values in self._content[0].items()}


def decimals_of(values: np.ndarray) -> int | None:
    """The fewest decimals that give the values back; None if they are no short decimals."""
    values = values[np.isfinite(values)]
    slack = 2 * np.spacing(abs(values))  # PDAL's scale and offset leave last-bit noise
    for decimals in range(MOST_DECIMALS + 1):
        if all(
            (abs(np.round(values[at], decimals) - values[at]) <= slack[at]).all()
            for at in (slice(64), slice(None))
        ):
            return decimals
    return None


def decimals_for_pdal(columns: Columns) -> dict[str, int]:
    """The precision to give PDAL's text writers, per column."""
    found = {name: decimals_of(values.astype(float)) for name, values in columns.items()}
    return {name: 15 if places is None else places for name, places in found.items()}
