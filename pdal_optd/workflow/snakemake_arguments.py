"""The arguments after `--` in `optd run`, read by Snakemake's own parser."""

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
_PLACING = ("executor", "profile", "workflow_profile", "resources")


@dataclass(frozen=True)
class SnakemakeArguments:
    words: tuple[str, ...] = ()
    only_asks: bool = False  # whether they only ask about the workflow, as a dry run does
    places_jobs: bool = False  # whether they say where jobs run, and on what resources
    names_cores: bool = False

    @staticmethod
    def read(words: list[str]) -> "SnakemakeArguments":
        if not words:
            return SnakemakeArguments()
        from snakemake.cli import get_argument_parser  # here, as importing it takes a second

        parser = get_argument_parser()
        parser.error = _refuse
        defaults = vars(parser.parse_args([], env_vars={}))
        parsed = vars(parser.parse_args(words, env_vars={}))
        given = {name: value for name, value in parsed.items() if value != defaults[name]}
        makes_report = given.keys() & {"report", "reporter"} and "report_after_run" not in given
        asks = any(name in _QUESTIONS or name.startswith(_QUESTION_PREFIXES) for name in given)
        return SnakemakeArguments(
            _with_full_paths(words, given),
            only_asks=bool(asks or makes_report or given.get("executor") == "dryrun"),
            places_jobs=any(name in given for name in _PLACING),
            names_cores=bool(given.keys() & {"cores", "jobs", "profile", "workflow_profile"}),
        )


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
    for name in given.keys() & {"profile", "workflow_profile", "report"}:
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
