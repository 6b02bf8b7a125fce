"""The public Python names, and docs/api.md from their docstrings (`make docs`)."""

import inspect
import re
import textwrap
from typing import Any

import nlmm
from nlmm.cli.listing import options_table
from nlmm.export.settings import Settings
from nlmm.models.model import Model

MEMBERS = ("rhs", "jacobian", "output", "at", "project", "reconstruct", "ode", "save")
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)\n?((?:(?: +.*)?\n?)*?)(?=^\S|\Z)", re.MULTILINE)
_LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Raises", "Warns")
_INTRODUCTION = """\
# The Python API

<!-- Generated from the docstrings by `make docs`. -->

These names are public, and all modules below `nlmm` are private. `model` stands for any model,
full or reduced. The [tutorial](tutorial.md) shows how they fit together.
"""


def public_objects() -> dict[str, Any]:
    """Functions first, then classes, then the methods that every model has."""
    names = sorted(nlmm.__all__, key=lambda name: (name[0].isupper(), name))
    found = {f"nlmm.{name}": getattr(nlmm, name) for name in names}
    return found | {f"model.{name}": getattr(Model, name) for name in MEMBERS}


def sections(documented: Any) -> dict[str, str]:
    """The parts of a numpydoc docstring by heading. The opening text has the heading ''."""
    opening, *parts = _HEADING.split(inspect.cleandoc(documented.__doc__ or ""))
    headings, bodies = ["", *parts[::2]], [opening, *parts[1::2]]
    return {heading: body.strip("\n") for heading, body in zip(headings, bodies, strict=True)}


def entries(section: str) -> list[tuple[str, str]]:
    """The items of a section such as Parameters: the first line of each, and its text."""
    return [(head, " ".join(text.split())) for head, text in _ENTRY.findall(section)]


def arguments(documented: Any) -> list[inspect.Parameter]:
    """Without annotations. Exceptions and options have no arguments of their own."""
    if inspect.isclass(documented) and issubclass(documented, Exception | nlmm.Options):
        return []
    found = inspect.signature(documented).parameters.values()
    return [given.replace(annotation=given.empty) for given in found if given.name != "self"]


def _call(name: str, documented: Any) -> str:
    call = f"{name}{inspect.Signature(arguments(documented))}"
    return textwrap.fill(call, 100, subsequent_indent="    ")


def _section(heading: str, body: str) -> list[str]:
    if heading == "Examples":
        parts = body.split("\n\n")
        return [f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in parts]
    if heading not in _LISTS:
        return [f"**{heading}**", body] if heading else [body]
    items = []
    for head, text in entries(body):
        name, _, kind = head.partition(" : ")
        described = f"`{name}` ({kind})" if kind else f"`{name}`"
        items.append(f"- {described}: {text}" if text else f"- {described}")
    return [f"**{heading}**", "\n".join(items)]


def page() -> str:
    objects = public_objects()
    index = ["| name | what it is |", "|---|---|"]
    paragraphs = []
    for name, documented in objects.items():
        parts = sections(documented)
        summary = " ".join(parts[""].partition("\n\n")[0].split()).replace("|", r"\|")
        index.append(f"| [`{name}`](#{name.replace('.', '').lower()}) | {summary} |")
        paragraphs.append(f"## {name}")
        if arguments(documented):
            paragraphs.append(f"```text\n{_call(name, documented)}\n```")
        for heading, body in parts.items():
            paragraphs += _section(heading, body)
    paragraphs += ["## Options of save", options_table(Settings)]
    return "\n\n".join([_INTRODUCTION.rstrip(), "\n".join(index), *paragraphs])


if __name__ == "__main__":
    print(page())
