"""The arguments after `--` in `optd run` and their profiles, read by Snakemake's own parser."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from pdal_optd.errors import UsageError
from pdal_optd.support.package_data import PROFILES

# Names in the parser's result. With one of these, Snakemake runs no job.
_QUESTIONS = (
    *("dryrun", "lint", "summary", "detailed_summary", "dag", "rulegraph", "filegraph", "d3dag"),
    *("print_compilation", "containerize", "generate_unit_tests", "archive", "unlock"),
)
_QUESTION_PREFIXES = ("list_", "cleanup_", "delete_")
_PLACING = ("executor", "resources")
_PROFILES = ("profile", "workflow_profile")
_DEFAULT_PROFILE = Path("profiles", "default")  # where Snakemake's manual puts a workflow's own


@dataclass(frozen=True)
class SnakemakeArguments:
    words: tuple[str, ...] = ()
    only_asks: bool = False  # whether they only ask about the workflow, as a dry run does
    places_jobs: bool = False  # whether they say where jobs run, and on what resources
    names_cores: bool = False
    has_workflow_profile: bool = False

    @staticmethod
    def read(words: list[str]) -> "SnakemakeArguments":
        usual_profile = os.environ.get("SNAKEMAKE_PROFILE")
        if not (words or usual_profile or _DEFAULT_PROFILE.is_dir()):
            return SnakemakeArguments()
        from snakemake.cli import get_profile_dir  # here, as importing it takes a second

        typed = _given(words)
        if usual_profile and "profile" not in typed:
            words = [f"--profile={usual_profile}", *words]
        if "workflow_profile" not in typed and get_profile_dir(str(_DEFAULT_PROFILE)):
            words = [f"--workflow-profile={_DEFAULT_PROFILE}", *words]
        words = list(_with_full_paths(words, _given(words)))
        given = _given(words, _profiles_in(_given(words)))
        makes_report = given.keys() & {"report", "reporter"} and "report_after_run" not in given
        asks = any(name in _QUESTIONS or name.startswith(_QUESTION_PREFIXES) for name in given)
        return SnakemakeArguments(
            tuple(words),
            only_asks=bool(asks or makes_report or given.get("executor") == "dryrun"),
            places_jobs=any(name in given for name in _PLACING),
            names_cores=bool(given.keys() & {"cores", "jobs"}),
            has_workflow_profile="workflow_profile" in given,
        )


def _given(words: list[str], profiles: list[str] | None = None) -> dict[str, Any]:
    """The settings in which the words and the profiles differ from Snakemake's defaults."""
    from snakemake.cli import get_argument_parser

    defaults = vars(get_argument_parser().parse_args([], env_vars={}))
    parser = get_argument_parser(profiles)
    parser.error = _refuse
    if profiles:
        # A profile may be for an executor that is not installed, of which Snakemake itself tells.
        vars(parser)["_option_string_actions"]["--executor"].choices = None
        parsed = vars(parser.parse_known_args(words, env_vars={})[0])
    else:
        parsed = vars(parser.parse_args(words, env_vars={}))
    return {name: value for name, value in parsed.items() if value != defaults[name]}


def _profiles_in(given: dict[str, Any]) -> list[str]:
    from snakemake.cli import get_profile_dir

    found = []
    for kind in _PROFILES:
        names = given.get(kind) or []
        for name in map(str, names if isinstance(names, list) else [names]):
            places = [name, *[os.path.join("profiles", name)] * (kind == "workflow_profile")]
            if place := next(filter(get_profile_dir, places), None):
                found.append(place)
            elif name != "none":
                raise UsageError(
                    f"{name}: Snakemake finds no such profile. Check --{kind.replace('_', '-')}"
                    f"{' or SNAKEMAKE_PROFILE' * (kind == 'profile')}."
                )
    return found


def _refuse(message: str) -> NoReturn:
    raise UsageError(f"Snakemake: {message}. `optd run -- --help` lists its options.")


def _full_path(name: str, value: str) -> str:
    """A flag's path as Snakemake needs it. Our profiles may be given by name, and a report's path
    must not count from the results' folder.
    """
    if name == "report":
        return str(Path(value).absolute())
    is_ours = not Path(value).exists() and (PROFILES / value).is_dir()
    return str(PROFILES / value) if is_ours else value


def _with_full_paths(words: list[str], given: dict[str, Any]) -> tuple[str, ...]:
    """The words with full paths. A flag may be cut short, or be joined to its value by `=`."""
    rewritten = list(words)
    for name in given.keys() & {*_PROFILES, "report"}:
        flag = f"--{name.replace('_', '-')}"
        for n, word in enumerate(words):
            typed, joined, value = word.partition("=")
            if len(typed) <= len("--") or not flag.startswith(typed):
                continue
            if joined:
                rewritten[n] = f"{typed}={_full_path(name, value)}"
            elif words[n + 1 :] and not words[n + 1].startswith("-"):
                rewritten[n + 1] = _full_path(name, words[n + 1])
    return tuple(rewritten)
