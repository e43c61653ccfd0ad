"""Check points and their residuals as rows of text, for the terminal and for the report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pdal_optd.cad.check_points import Check

ENOUGH_FOR_ASPRS = 30
_FIGURES = {"check_rmse": "RMSE", "check_bias": "Bias (the mean)", "check_max": "Largest error"}


class CheckTable(NamedTuple):
    checks: "list[Check]"  # the same points on one surface or more, each of which gets a column
    unit: str

    def _length(self, value: float | None, sign: str = "") -> str:
        return "outside" if value is None else f"{value:{sign}z.3f} {self.unit}".rstrip()

    def points(self) -> Iterator[list[str]]:
        """Each one's name, X, Y and Z, and its residuals."""
        for number, (name, xyz) in enumerate(zip(self.checks[0].names, self.checks[0].xyz.T)):
            residuals = [self._length(check.residuals[number], "+") for check in self.checks]
            yield [name, *(f"{value:.3f}" for value in xyz), *residuals]

    def figures(self) -> Iterator[list[str]]:
        each = [check.measures() for check in self.checks]
        yield ["Check points on the surface", *(f"{own['check_count']:,}" for own in each)]
        for name, label in _FIGURES.items():
            yield [label, *(self._length(own[name], "+" * (name == "check_bias")) for own in each)]

    def as_json(self) -> dict[str, Any]:
        """For the last surface."""
        check = self.checks[-1]
        each = [
            {"name": name, "x": x, "y": y, "z": z, "residual": residual}
            for name, (x, y, z), residual in zip(check.names, check.xyz.T.tolist(), check.residuals)
        ]
        return check.measures() | {"check_outside": check.outside, "check_points": each}

    def caveats(self) -> str:
        """What the figures leave out. They are only a part of what ASPRS calls accuracy."""
        said = "A residual is the surface’s height less the check point’s."
        if outside := self.checks[-1].outside:
            said += f" These lie outside the surface, and do not count: {', '.join(outside)}."
        said += (
            " The figures are the fit to these points, and leave out the error of the points’ own "
            "survey. They state no accuracy class."
        )
        if self.checks[-1].measures()["check_count"] < ENOUGH_FOR_ASPRS:
            said += f" For that, ASPRS’s standard asks for {ENOUGH_FOR_ASPRS} points or more."
        return said
