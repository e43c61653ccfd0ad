"""Configs as people type them."""

import pytest
from support import optd, refusal

from pdal_optd import UsageError
from pdal_optd.config import config_of
from pdal_optd.config.yaml_file import read_yaml
from pdal_optd.support.package_data import TEMPLATES

SWEEP = "sweep:\n  percent: 10\n"
SEARCH = "search: {method: smallest, over: {percent: {from: 1, to: 9}}}\n"
BOMB = "a: &a [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"{b}: &{b} [{','.join(['*' + a] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi")
)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return config_of(read_yaml(tmp_path / "c.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(tmp_path, encoding):
    text = (
        "# café\r\nSweep:\r\n\tPercent: {From: 59%, to: 62, step: 0,5}\r\n\tMax-Gap: "
        "OFF\r\n\tmethod: Douglas_Peucker\r\nconstraints: {Points: {max: 1e5}}\r\n"
    )
    config = read(tmp_path, text, encoding)
    assert [options.percent for options in config.candidates] == [59, 59.5, 60, 60.5, 61, 61.5, 62]
    assert (config.candidates[0].max_gap, config.criteria.constraints[0].high) == ("off", 100_000)


@pytest.mark.parametrize(
    ("sweep", "name", "expected"),
    [
        (
            "percent: {from: 0.1, to: 0.7, step: 0.1}",
            "percent",
            [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7],
        ),
        ("percent: [1,5,10]", "percent", [1, 5, 10]),
        ("percent: [0,5, 1,5, 10]", "percent", [0.5, 1.5, 10]),
        ("percent: [0,5]", "percent", [0.5]),
        ("count: [010, 1e3, 1000]", "count", [10, 1000]),
        ("percent: 5\n  only_classes: [2,9]", "only_classes", [(2, 9)]),
        ("percent: 5\n  only_classes: [[2], [2, 9], []]", "only_classes", [(2,), (2, 9), ()]),
        ("<<: {percent: 5, axis: x}\n  axis: [y]", "axis", ["y"]),
    ],
)
def test_sweeps(tmp_path, sweep, name, expected):
    assert [
        getattr(options, name) for options in read(tmp_path, f"sweep:\n  {sweep}").candidates
    ] == expected


def test_one_byte_of_a_code_page_spoils_no_other_letter(tmp_path):
    (tmp_path / "c.yaml").write_bytes(b"# caf\xe9\n" + f"{SWEEP}report: {{title: Brücke}}".encode())
    assert config_of(read_yaml(tmp_path / "c.yaml")).report.title == "Brücke"


def test_a_range_with_units(tmp_path):
    config = read(tmp_path, "sweep: {spacing: {from: 50cm, to: 1m, step: 250mm}}")
    in_feet = [options.in_units_of("EPSG:2994").spacing for options in config.candidates]
    assert in_feet == pytest.approx([metres / 0.3048 for metres in (0.5, 0.75, 1)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SWEEP + "  percent: 5", "line 3: sweep.percent: This key is on line 2"),
        (SWEEP + "  PERCENT: 5", "line 3: sweep.PERCENT: This key is given twice"),
        (SWEEP + "  metod: tin", "line 3: sweep.metod: .*Did you mean 'method'"),
        (
            SWEEP + "objectives:\n  sd:\n    goal: min\n    weight: -1",
            "line 6: objectives.sd.weight: .*negative",
        ),
        (SWEEP + "objectives:\n  tin_rsme: min", "line 4: .*Did you mean 'tin_rmse'"),
        (
            SWEEP + "constraints:\n  sd: {min: 2, max: 1}",
            "line 4: constraints.sd: The range is reversed",
        ),
        (
            "sweep:\n  percent: {from: 9, to: 1, step: 1}",
            "line 2: sweep.percent: The range is reversed",
        ),
        ("sweep:\n  percent: {from: 1, to: 99, step: 1e-12}", "up to 1,000"),
        (SWEEP + "selection: {method: epsilon-constraint}", "needs optimize"),
        (
            SWEEP + "selection: {method: weighted-sum, norm: 2}",
            "selection.norm: There is no such key",
        ),
        (SWEEP + "engine: builtin\nbefore: [{type: filters.smrf}]", "line 3: engine"),
        (SWEEP + "format: 2", "Upgrade"),
        (SWEEP + "search: {method: smallest}", "line 3: search: Give method and over"),
        (SWEEP + SEARCH, "line 3: search.over.percent: This option is in the sweep too"),
        (SEARCH, "line 1: search: smallest needs constraints"),
        (SEARCH.replace("{from: 1, to: 9}", "[1, 9]"), "smallest takes one criterion's range"),
        (SEARCH.replace("9", "900"), "search.over.percent.to: .*at most 100"),
        (SWEEP + "report: {omit: [basline]}", "report.omit.*Did you mean 'baselines'"),
        (SWEEP + "before: [{type: optd.smooth, neighbours: 1}]", "line 3: before.*neighbours"),
        ("sweep: {spacing: {from: 5cm, to: 1, step: 5cm}}", "a unit with all of its numbers"),
        ("sweep: [", "line 1: This is not YAML"),
        ("", "exactly one of"),
        (BOMB, "aliases expanded"),
        ("a: &a [*a]", "aliases expanded"),
        ("a: " + "[" * 5000, "nested too deeply"),
        ("#" * 1_000_001, "up to 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_name_their_key_and_line(tmp_path, text, message):
    with pytest.raises(UsageError, match=f"c.yaml.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("template", sorted(path.stem for path in TEMPLATES.glob("*.yaml")))
def test_init_writes_a_valid_config_and_replaces_none(tmp_path, template):
    optd("init", "--template", template, cwd=tmp_path)
    count = len(config_of(read_yaml(tmp_path / "config.yaml")).candidates)
    assert count == 1 if template == "terrain" else count > 1
    assert "--force" in refusal("init", cwd=tmp_path, status=2)
