"""The config's JSON schema, as the jsonschema package reads it."""

import json
import re

import pytest
import yaml
from jsonschema import Draft7Validator
from support import ROOT, optd

from pdal_optd.config import KEYS, config_of
from pdal_optd.config.schema import config_schema
from pdal_optd.config.yaml_file import Entry, read_yaml
from pdal_optd.errors import UsageError
from pdal_optd.options import OPTIONS
from pdal_optd.support.package_data import TEMPLATES

VALIDATOR = Draft7Validator(config_schema())


def test_it_is_a_schema_with_every_key_and_option():
    Draft7Validator.check_schema(schema := config_schema())
    assert set(schema["properties"]) == set(KEYS)
    sweep = schema["properties"]["sweep"]["anyOf"][0]["properties"]
    assert all(sweep[n]["description"] == o.metadata["meaning"] for n, o in OPTIONS.items())


def test_it_takes_the_templates_and_the_manuals_configs():
    texts = [path.read_text() for path in TEMPLATES.glob("*.yaml")]
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        texts += re.findall(r"^```yaml\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    # A config for `optd select` names the columns of the user's own table, which no schema knows.
    texts = [text for text in texts if not text.startswith("# choice.yaml")]
    assert len(texts) > 12
    for text in texts:
        VALIDATOR.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    "text",
    [
        "sweep: {percent: [5, 10%], max_gap: [off, auto, 2m], smooth: [true, robust]}",
        "sweep: {percent: 5, only_classes: [[2], [2, 9]], preserve_color: yes}",
        "sweep: {percent: 5, rules: [[{classes: 2, max_error: 1cm}], ['classes=6 count=9']]}",
        "sweep: {count: {from: 10, to: 30, step: 10}, mark: Kept, crs: 25832}",
        "sweep: {percent: 5}\nobjectives: [{points: min}, {kept_class_14: {goal: max, weight: 2}}]",
        "sweep: {percent: 5}\nselection: [balanced, {method: weighted-metric, norm: inf}]\nafter:",
    ],
)
def test_it_takes_what_the_reader_takes(text):
    config = yaml.safe_load(text)
    assert config_of(Entry(config)).candidates
    VALIDATOR.validate(config)


@pytest.mark.parametrize(
    "mistake",
    [
        "swep: {}",
        "sweep: {precent: 5}",
        "sweep: {percent: five}",
        "sweep: {percent: {from: 1, to: 5}}",
        "sweep: {percent: 5, method: surfce}",
        "sweep: {percent: 5, rules: [{classes: 2, percnt: 5}]}",
        "constraints: {tin_rms: {max: 1}}",
        "constraints: {tin_rmse: {most: 1}}",
        "objectives: {points: less}",
        "selection: [{method: best}]",
        "report: {omit: [views]}",
        "before: [{type: writers.las}]",
        "deliver: [shp]",
        "format: 2",
    ],
)
def test_it_marks_what_the_reader_refuses(mistake):
    config = {"sweep": {"percent": 5}} | yaml.safe_load(mistake)
    with pytest.raises(UsageError):
        config_of(Entry(config))
    assert not VALIDATOR.is_valid(config)


def test_init_writes_it_beside_a_config_that_names_it(tmp_path):
    optd("init", "job/wires.yaml", "--template", "corridor", "--schema", cwd=tmp_path)
    first_line = (tmp_path / "job/wires.yaml").read_text().splitlines()[0]
    name = first_line.removeprefix("# yaml-language-server: $schema=")
    assert json.loads((tmp_path / "job" / name).read_text()) == config_schema()
    assert json.loads(optd("init", "-", "--schema").stdout) == config_schema()
    assert config_of(read_yaml(tmp_path / "job/wires.yaml")).search
