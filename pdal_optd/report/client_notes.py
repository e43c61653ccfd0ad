"""Reword a warning or an error for a page that goes to a client.

A message gives the file, the cause and the way out. The client needs the cause, and the file's name
without its folder. The way out is for the operator, who has had it on the terminal.
"""

import re
from collections.abc import Iterable
from pathlib import Path

_VERBS = (
    "add|ask|bring|check|choose|convert|copy|download|draw|export|fetch|free|give|install|keep|leave"
    "|lift|make|mend|name|narrow|project|put|remove|rename|reproject|run|save|shift|split|take|try"
    "|unpack|upgrade|use|write"
)
# A sentence that tells someone to do something, perhaps after a condition, or offers an option.
_ADVICE = re.compile(
    rf"(?i)^(?:(?:if|for|to|or|with)\b.*[,:;] |or )?(?:{_VERBS})\b|: if so, |^did you mean"
    r"|^a length for |^pdal can |^--|`optd | (?:keeps? (?:them|it|16)(?: all)?)\.$"
)
_ADVICE_AT_THE_END = re.compile(rf"[:;] (?:{_VERBS})\b.*")
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z`-])")
_RULE_AS_TYPED = re.compile(r"(?<=\d) \(\w+=.*\)(?= matches no point)")
_FOLDERS = re.compile(r"(?<![\w.:/])(?:~|[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\])+")


def for_client(message: str, paths: Iterable[Path]) -> str:
    """`paths` are those that it may name. Their folders may have spaces, unlike any others'."""
    for path in sorted(set(paths), key=lambda path: -len(str(path))):
        if path.name:
            message = message.replace(str(path), path.name)
    first, *others = _SENTENCE_END.split(_RULE_AS_TYPED.sub("", _FOLDERS.sub("", message)))
    facts = [_ADVICE_AT_THE_END.sub(".", s) for s in others if not _ADVICE.search(s)]
    return " ".join([first, *facts])
