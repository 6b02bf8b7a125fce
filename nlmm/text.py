"""Reading users' text and YAML files."""

from pathlib import Path
from typing import Any

import yaml


def read_yaml(path: Path) -> Any:
    """The plain data in a YAML file."""
    return yaml.safe_load(path.read_bytes())
