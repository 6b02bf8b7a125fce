"""Every key of a study, from the schema: `nlmm list`, and docs/study-file.md (`make docs`)."""

import inspect
import json
import sys
import typing
from collections.abc import Iterator
from dataclasses import dataclass

from pydantic.fields import FieldInfo

from nlmm.bases.nlmm.generators import Generator
from nlmm.benchmarks._parts import benchmark, names
from nlmm.io.loading import load_model
from nlmm.options import Options
from nlmm.reduction import methods
from nlmm.simulation.run_specs import RunEntry
from nlmm.study.schema import MethodEntry, ModelEntry, Study

_INTRODUCTION = """\
# The study file

<!-- Generated from the schema by `make docs`. -->

Check a study with `nlmm check study.yaml`, and run it with `snakemake --configfile study.yaml`.
[config/config.yaml](../config/config.yaml) is a full example. A study inherits nothing from it.
Relative paths start at the file that names them. A single value stands for a list of one.
See also [Studies](studies.md), [Envelopes and runs](envelopes.md) and [Model files](files.md).
"""


@dataclass(frozen=True)
class _Key:
    name: str
    default: str
    meaning: str


@dataclass(frozen=True)
class _Section:
    title: str
    summary: str
    keys: list[_Key]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, {}) else json.dumps(field.default).strip('"')


def _keys(schema: type[Options]) -> list[_Key]:
    """`name` first, then the required keys, then the others."""
    # In the order of declaration. That of `model_fields` differs between versions of pydantic.
    declared = [name for base in reversed(schema.mro()) for name in inspect.get_annotations(base)]
    keys = []
    for name in sorted(schema.model_fields, key=declared.index):
        field = schema.model_fields[name]
        meaning = " ".join((field.description or "").split())
        if typing.get_origin(field.annotation) is typing.Literal:
            choices = [f"`{choice}`" for choice in typing.get_args(field.annotation)]
            if len(choices) == 1:  # a generator's `kind`, which its title shows
                continue
            meaning += f" One of {', '.join(choices)}."
        keys.append(_Key(name, _default(field), meaning))
    return sorted(keys, key=lambda key: (key.name != "name", key.default != "required"))


def _summary(documented: object) -> str:
    """The first paragraph of its docstring, however many lines that takes."""
    return " ".join((inspect.getdoc(documented) or "").partition("\n\n")[0].split())


def _methods() -> Iterator[_Section]:
    for axis in typing.get_args(methods.Axis):
        for name, function in methods.catalogue(axis).items():
            summary = _summary(sys.modules[function.__module__])
            yield _Section(f"{axis}: {name}", summary, _keys(methods.options_class(function)))
    union_of_generators = typing.get_args(Generator)[0]
    for generator in typing.get_args(union_of_generators):
        (kind,) = typing.get_args(generator.model_fields["kind"].annotation)
        yield _Section(f"generator {{kind: {kind}}}", _summary(generator), _keys(generator))


def _benchmark(name: str) -> str:
    module = benchmark(name)
    times = {key: module.EXPERIMENT[key] for key in ("t_end", "dt")}
    settings = module.Parameters().model_dump() | times
    defaults = ", ".join(f"{key} = {value}" for key, value in settings.items())
    return f"{_summary(module)} Defaults: {defaults}."


def _names_in(name: str) -> str:
    """A row of the table of the benchmarks' names."""
    model = load_model(name)
    groups = [name], model.input_names, model.output_names, model.field_names, model.mu
    cells = [", ".join(f"`{word}`" for word in group) for group in groups]
    return f"| {' | '.join(cells)} |"


def _table(keys: list[_Key]) -> str:
    rows = [f"| `{key.name}` | {key.default} | {key.meaning} |" for key in keys]
    return "\n".join(["| key | default | meaning |", "|---|---|---|", *rows])


def options_table(schema: type[Options]) -> str:
    return _table(_keys(schema))


def listing() -> str:
    lines = ["Benchmarks", *(f"  {name}: {_benchmark(name)}" for name in names())]
    for section in [_Section("Every method", "", _keys(methods.Common)), *_methods()]:
        lines += ["", f"{section.title}  {section.summary}".strip()]
        for key in section.keys:
            default = f" ({key.default})" if key.default else ""
            lines.append(f"  {key.name}{default}: {key.meaning}")
    return "\n".join(lines)


def manual() -> str:
    sections = [
        _Section("Top level", "", _keys(Study)),
        _Section("A model", "", _keys(ModelEntry)),
        _Section("An entry of `train` or `test`", _summary(RunEntry), _keys(RunEntry)),
        _Section("A method", _summary(MethodEntry), _keys(MethodEntry) + _keys(methods.Common)),
        *(_Section(f"`{each.title}`", each.summary, each.keys) for each in _methods()),
    ]
    lines = [_INTRODUCTION]
    for section in sections:
        lines.append(f"## {section.title}\n")
        if section.summary:
            lines.append(f"{section.summary}\n")
        if section.keys:
            lines.append(f"{_table(section.keys)}\n")
    lines += ["## Benchmarks\n", *(f"- `{name}`: {_benchmark(name)}" for name in names())]
    lines += ["", "| name | inputs | outputs | fields | `mu` |", "|---|---|---|---|---|"]
    lines += [_names_in(name) for name in names()]
    return "\n".join(lines)


if __name__ == "__main__":
    print(manual())
