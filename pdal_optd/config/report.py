"""Read the config's section `report`: the texts on the report, and the parts to leave out."""

from dataclasses import dataclass, field

from pdal_optd.config.yaml_file import Entry
from pdal_optd.support import values

SECTIONS = ("view", "pictures", "errors", "classes", "baselines", "decision", "appendix", "record")
TEXTS = ("title", "client", "author")


@dataclass(frozen=True)
class ReportKeys:
    title: str = ""
    client: str = ""
    author: str = ""
    class_names: dict[int, str] = field(default_factory=dict)
    omit: tuple[str, ...] = ()


def read_report(section: Entry) -> ReportKeys:
    parts = section.keyed((*TEXTS, "class_names", "omit"))
    title, client, author = (
        parts[name].text() if name in parts and parts[name].value is not None else ""
        for name in TEXTS
    )
    names = {
        code: entry.text()
        for entry in parts.get("class_names", Entry(None)).keyed().values()
        for code in entry.read(lambda _, key=entry.path[-1]: values.class_codes(key))  # type: ignore[misc]
    }
    omit = [item.read(values.one_of(*SECTIONS)) for item in parts.get("omit", Entry(None)).items()]
    return ReportKeys(title, client, author, names, tuple(omit))
