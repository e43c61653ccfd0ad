"""Where the workflow and the example pipelines are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE if (_PACKAGE / "workflows").is_dir() else _PACKAGE.parent

SNAKEFILE = _ROOT / "workflows" / "Snakefile"
TEMPLATES = _ROOT / "workflows" / "config"
SCHEMA = _ROOT / "workflows" / "schemas" / "config.schema.json"
PROFILES = _ROOT / "workflows" / "profiles"
PIPELINES = _ROOT / "pipelines"
