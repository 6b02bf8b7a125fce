"""`load_model`: a benchmark's name or a file becomes a model."""

import os
from pathlib import Path
from typing import Any

from nlmm.benchmarks._parts import benchmark
from nlmm.errors import InputError
from nlmm.models.model import Model
from nlmm.options import validate


def load_model(source: str | os.PathLike[str], /, **parameters: Any) -> Model:
    """A benchmark by name, or the model in a file."""
    module = benchmark(os.fspath(source))
    return module.build(validate(module.Parameters, parameters))
