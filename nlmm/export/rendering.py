"""Filling the templates of the exported code."""

import functools
import re
from pathlib import Path
from typing import Any

import jinja2

from nlmm.export import c_text


def render(template: str, context: dict[str, Any], precision: str = "double") -> str:
    return _templates(precision).get_template(f"{template}.j2").render(context)


def _words(code: str) -> list[str]:
    """The names in C code, without those of members and the words in its strings and comments."""
    return re.findall(r"(?<!->)(?<![.\w])\w+", re.sub(r'".*?"|/\*.*?\*/', "", code))


@functools.cache
def _templates(precision: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    numbers = c_text.PRECISIONS[precision]
    environment.filters.update(
        number=numbers.number,
        rows=numbers.rows,
        function=numbers.function,
        comment=c_text.comment,
        without_comments=c_text.without_comments,
        split_lines=str.splitlines,
        words=_words,
        declared_name=lambda parameter: _words(parameter)[-1],
    )
    return environment
