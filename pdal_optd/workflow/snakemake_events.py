"""Follow a run by the events of Snakemake's logger interface, and not by its sentences."""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# In Snakemake's output, this is followed by an event for `optd run`, as JSON up to the line's end.
EVENT = "\x1eoptd-event "
FOLLOWED = "OPTD_FOLLOWS"  # the variable by which `optd run` asks for them
_LONGEST_ERROR = 500  # so that an event passes through the pipe in one piece


def listen(listener: Callable[[str | None, logging.LogRecord], None]) -> None:
    """Call `listener` with each record and its event's name, in the thread that logs it."""
    from snakemake.logging import logger

    def hear(record: logging.LogRecord) -> bool:
        event = getattr(record, "event", None)
        listener(event and str(event), record)
        return True

    logger.addFilter(hear)  # a handler would be removed as Snakemake sets up its own


def _told(event: str | None, record: Any) -> list[dict[str, Any]]:
    match event:
        case "job_info":
            return [{"started": record.rule_name}]
        case "progress":
            return [{"share": record.done / record.total}]
        case "job_finished":
            return [{"finished": record.job_id}]
        case "job_error" | "group_error":
            jobs = getattr(record, "job_error_info", [vars(record)])
            return [{"failed": job["jobid"], "logs": job["log"][:1]} for job in jobs]
    if record.levelno >= logging.ERROR:
        return [{"error": record.getMessage()[-_LONGEST_ERROR:]}]
    return []


def tell_optd_run() -> None:
    """From here on, write the events that `optd run` follows to the standard output."""

    def tell(event: str | None, record: logging.LogRecord) -> None:
        for told in _told(event, record):
            with suppress(OSError):
                os.write(1, f"{EVENT}{json.dumps(told)}\n".encode())

    listen(tell)


def split_event(line: str) -> tuple[str, dict[str, Any]]:
    """The text and the event in a line of the output. Either may be empty."""
    text, _, event = line.partition(EVENT)
    try:
        return text, json.loads(event or "{}")
    except ValueError:  # a job's own words
        return line, {}
