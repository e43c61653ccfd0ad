"""The PDAL filter, which runs inside filters.python, and the JSON that puts it into a pipeline.

PDAL calls a function with the points' dimensions, `ins`, and takes changed dimensions from `outs`.
A dimension named Mask makes it drop points. NumPy and numba are imported only once points arrive.
"""

import gc
import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdal_optd.crs.units import is_named
from pdal_optd.crs.wkt import is_wkt
from pdal_optd.errors import OptdError, UsageError, entry_point, warn
from pdal_optd.options import CRITERIA, KEY_POINT, OPTIONS, Options, dimension_name, warn_of_idle
from pdal_optd.smooth_and_segment import OPERATIONS, Operation
from pdal_optd.support.other_python import inside_pdal
from pdal_optd.support.signatures import taking
from pdal_optd.support.values import key_name, one_of, shown, word
from pdal_optd.version import __version__

Dimensions = dict[str, Any]
_SOURCE = "from pdal_optd import stage; optd = stage(globals())"


def stage_json(options: Options, significance: str | None = None) -> dict[str, Any]:
    """The stage for a pipeline file that reduces with these options."""
    arguments = options.given() | ({"significance": significance} if significance else {})
    added = [f"{options.mark}=uint8"] if options.mark not in (None, KEY_POINT) else []
    added += [f"{significance}=double"] if significance else []
    return _stage(arguments, added)


def operation_named(name: object) -> type[Operation]:
    """The operation that a stage names. Colouring is loaded only when it is asked for."""
    if (
        known := one_of(*OPERATIONS, "colour")(word(name).replace("color", "colour"))
    ) in OPERATIONS:
        return OPERATIONS[known]
    from pdal_optd.photo.colouring import Colouring

    return Colouring


def operation_json(operation: Operation) -> dict[str, Any]:
    """The stage for a pipeline file that smooths, segments or colours."""
    added = [f"{name}={kind}" for name, kind in operation.adds.items()]
    return _stage({"stage": operation.name, **operation.given()}, added)


def _stage(arguments: dict[str, Any], added: list[str]) -> dict[str, Any]:
    fixed = {
        "type": "filters.python",
        "module": "optd_stage",
        "function": "optd",
        "source": _SOURCE,
    }
    return fixed | {"pdalargs": arguments} | ({"add_dimension": added} if added else {})


def recorded(stage: dict[str, Any], checksum: str) -> dict[str, Any]:
    """The stage with the checksum of the points that it chose, so that a later run can compare."""
    record = {"recorded": {"version": __version__, "checksum": checksum}}
    return stage | {"pdalargs": stage["pdalargs"] | record}


def check_record(arguments: Any, checksum: str | None) -> None:
    """Warn if a stage's `recorded` checksum is not that of the points chosen now."""
    record = arguments.get("recorded")
    if record is None:
        return
    if not isinstance(record, Mapping) or not {"version", "checksum"} <= set(record):
        raise UsageError(f"recorded is {shown(record)}, not a version and a checksum. Remove it.")
    if record["checksum"] != checksum:
        cause = "The input or the options have changed."
        if record["version"] != __version__:
            cause = (
                f"This is {__version__}. If the input and the options are the same, "
                f"install {record['version']} to get them."
            )
        warn(
            f"optd: These are not the points that pdal-optd {record['version']} chose "
            f"when it wrote this pipeline. {cause}"
        )


def _added(ins: Dimensions, name: str, kind: str) -> str:
    """The name under which `ins` has a dimension. Only the pipeline can add one, so none is an
    error.
    """
    for existing in ins:
        if existing.lower() == name.lower():
            return existing
    raise UsageError(
        f'There is no dimension {name}. Add "add_dimension": "{name}={kind}" to the stage.'
    )


def _marked(ins: Dimensions, mark: str, mask: Any) -> Dimensions:
    """The dimension that holds the mark. Where PDAL keeps the key-point flag depends on its
    version.
    """
    from pdal_optd.cloud import flags_in_class

    if mark != KEY_POINT or "KeyPoint" in ins or not ("ClassFlags" in ins or flags_in_class(ins)):
        name = _added(ins, "KeyPoint" if mark == KEY_POINT else mark, "uint8")
        return {name: mask.astype(ins[name].dtype)}
    name, bit = ("ClassFlags", 2) if "ClassFlags" in ins else ("Classification", 64)
    return {name: ins[name] & (255 - bit) | mask.astype(ins[name].dtype) * bit}


def outputs(ins: Dimensions, mark: str | None, mask: Any) -> Dimensions:
    """What filters.python must be handed to keep, or to mark, the points of `mask`."""
    return _marked(ins, mark, mask) if mark else {"Mask": mask}


def read_arguments(given: object) -> tuple[Options, str | None]:
    """The options in `pdalargs`, and the dimension that is to get the significance, if any."""
    if given is not None and not isinstance(given, Mapping):
        raise UsageError(
            f"pdalargs is {shown(given)}. "
            'Give an object such as {"percent": 10, "method": "surface"}.'
        )
    arguments = {key_name(key): value for key, value in (given or {}).items()}
    is_from_a_sweep = arguments.pop("recorded", None) is not None
    significance = arguments.pop("significance", None)
    significance = "Significance" if significance is True else significance
    options = Options.read(
        arguments, needs_criterion=not significance or bool(arguments.get("mark"))
    )
    if significance and not options.mark and options != options.without_criterion():
        raise UsageError(
            "With significance every point stays. Add mark, or leave out the criterion."
        )
    # In a sweep, an option that is idle here may have served other candidates.
    if not is_from_a_sweep:
        warn_of_idle(arguments, [options])
    return options, dimension_name(significance) if significance else None


def _python() -> str:
    """The Python program of this installation. Inside PDAL, `sys.executable` may be PDAL itself."""
    places = [Path(sys.executable or "")]
    places += [
        Path(sys.prefix, name) for name in ("bin/python3", "python.exe", "Scripts/python.exe")
    ]
    found = (
        place for place in places if place.name.lower().startswith("python") and place.is_file()
    )
    return str(next(found, "python3"))


def _with_crs_as_wkt(given: Any) -> Any:
    """Look a CRS's code up in another process, to keep pyproj out of PDAL's (see crs/wkt.py)."""
    if not isinstance(given, Mapping) or not (crs := given.get("crs")) or is_wkt(str(crs)):
        return given
    if not is_named(str(crs)):
        return given
    code = "import pyproj, sys; print(pyproj.CRS(sys.argv[1]).to_wkt())"
    found = subprocess.run([_python(), "-P", "-c", code, str(crs)], capture_output=True, text=True)
    if found.returncode:
        raise UsageError(f"crs: {shown(crs)} is not a CRS. Give WKT, or a code such as EPSG:4326.")
    return {**given, "crs": found.stdout}


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Garbage collections during numba's import find nothing, and cost a third of its time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _apply_operation(
    ins: Dimensions, cloud: Any, given: dict[str, Any]
) -> tuple[Dimensions, dict[str, Any]]:
    """Smooth, segment or colour. Returns the changed dimensions, and a summary."""
    from pdal_optd.support.ranges import COLOURS, EIGHT_BITS, colour_in_sixteen_bits

    operation = operation_named(given.pop("stage")).read(given)
    names = {name: _added(ins, name, kind) for name, kind in operation.adds.items()}
    edit = operation.apply(cloud)
    changes = {names.get(name, name): values for name, values in edit.changes.items()}
    for name in names.values():
        if name in COLOURS and changes[name].dtype == "u1" != ins[name].dtype:
            changes[name] = colour_in_sixteen_bits(changes[name], EIGHT_BITS)
        if (changes[name].astype(ins[name].dtype) != changes[name]).any():
            raise UsageError(f"The points have a {name} already, too small for these. Rename it.")
    return {name: v.astype(ins[name].dtype) for name, v in changes.items()}, edit.summary(None)


def _filter(ins: Dimensions, script: dict[str, Any]) -> tuple[Dimensions, dict[str, Any]]:
    """Do what the stage's `pdalargs` ask. Returns the changed dimensions, and a summary."""
    with _collector_paused():
        from pdal_optd.cloud import from_dimensions
        from pdal_optd.core.api import rank_cloud
        from pdal_optd.core.by_rules import reduce_by_rules

    given = _with_crs_as_wkt(script.get("pdalargs"))
    reference = script.get("spatialreference") or {}
    reference = reference.get("srs", reference)
    crs = reference.get("compoundwkt") or reference.get("wkt") or None
    cloud = from_dimensions(ins, crs, from_pdal=True)
    if isinstance(given, Mapping) and "stage" in given:
        return _apply_operation(ins, cloud, dict(given))
    options, significance = read_arguments(given)
    if significance is None:
        result = reduce_by_rules(cloud, options)
        check_record(script["pdalargs"], result.checksum)
        return outputs(ins, options.mark, result.mask), result.summary()
    name = _added(ins, significance, "double")
    ranking = rank_cloud(cloud, options)
    if ins[name].dtype.kind != "f":
        raise UsageError(f'{name} cannot hold a significance. Add it as "{name}=double".')
    # filters.range and most writers cannot take infinity.
    outs = {name: ranking.significance.clip(max=1e30).astype(ins[name].dtype)}
    if options.mark:
        result = ranking.cut(**{key: getattr(options, key) for key in CRITERIA})
        return outs | outputs(ins, options.mark, result.mask), result.summary()
    facts = {"method": ranking.method, "strip_width": ranking.strip_width, "axis": ranking.axis}
    return outs, {"format": 1, "version": __version__, "input_points": len(cloud), **facts}


def as_filter(work: Callable[[Dimensions], Dimensions]) -> Callable[[Dimensions, Dimensions], bool]:
    """Give `work` the form of function that filters.python calls, with short error messages."""

    def optd(ins: Dimensions, outs: Dimensions) -> bool:
        try:
            outs.update(entry_point(work)(ins))
        except OptdError as error:
            failure = type(error)(f"optd: {error}")
        else:
            return True
        # PDAL prints the whole traceback on one line, so this is raised without its history.
        raise failure

    return optd


@taking(OPTIONS)
def stage(script: dict[str, Any]) -> Callable[[Dimensions, Dimensions], bool]:
    """Make the function that PDAL's filters.python calls to thin its points.

    In a pipeline, the filter's `source` is ``from pdal_optd import stage;
    optd = stage(globals())``, and its `function` is ``optd``. The command
    ``optd pipeline`` prints the whole stage.

    Parameters
    ----------
    script : dict
        The script's globals. PDAL puts the stage's `pdalargs` and the points'
        CRS there, and takes the summary from its `out_metadata`.

    Returns
    -------
    callable
        It takes PDAL's dimensions `ins` and `outs`, and puts the mask of the
        points to keep into `outs`, or else the mark.

    Notes
    -----
    These are the keys of `pdalargs`.

    stage : str, optional
        "smooth", "segment" or "colour", to do that instead, with its own options.
    significance : str, optional
        Keep every point, and write its significance to this dimension.
    {options}

    Examples
    --------
    Call it as PDAL does.

    >>> import numpy as np
    >>> from pdal_optd import stage
    >>> optd = stage({"pdalargs": {"percent": 10}})
    >>> ins = dict(zip("XYZ", np.random.default_rng(0).random((3, 1_000)) * 50))
    >>> outs = {}
    >>> optd(ins, outs)
    True
    >>> int(outs["Mask"].sum())
    100
    """

    def work(ins: Dimensions) -> Dimensions:
        with inside_pdal(_python()):
            changed, facts = _filter(ins, script)
        script["out_metadata"] = {"name": "optd", "type": "json", "value": json.dumps(facts)}
        return changed

    return as_filter(work)
