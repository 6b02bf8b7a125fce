"""Every key of a study, from the schema: `nlmm list`, and docs/study-file.md (`make docs`)."""

import inspect
import json
import sys
import typing
from collections.abc import Iterator

from nlmm.bases.nlmm.generators import Generator
from nlmm.benchmarks._parts import benchmark, names
from nlmm.options import Options
from nlmm.reduction import methods
from nlmm.study.schema import MethodEntry, ModelEntry, Study

_Key = tuple[str, str, str]  # name, default, meaning
_INTRODUCTION = """\
# The study file

<!-- Generated from the schema by `make docs`. -->

Check a study with `nlmm check study.yaml`, and run it with `snakemake --configfile study.yaml`.
[config/config.yaml](../config/config.yaml) is a full example. A study inherits nothing from it.
Relative paths start at the file that names them. A single value stands for a list of one.
Expressions, file formats and limits are in [Your own model](your-model.md).
"""


def _keys(schema: type[Options]) -> list[_Key]:
    keys = []
    for name, field in schema.model_fields.items():
        choices = (
            typing.get_args(field.annotation)
            if typing.get_origin(field.annotation) is typing.Literal
            else ()
        )
        default = "required" if field.is_required() else json.dumps(field.default).strip('"')
        default = "" if default in ("null", "{}") else default
        meaning = " ".join((field.description or "").split())
        meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}." * (len(choices) > 1)
        if len(choices) != 1:
            keys.append((name, default, meaning))
    return sorted(keys, key=lambda key: (key[0] != "name", key[1] != "required"))


def _summary(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]


def _methods() -> Iterator[tuple[str, str, list[_Key]]]:
    for axis in typing.get_args(methods.Axis):
        for name, function in methods.catalogue(axis).items():
            summary = _summary(sys.modules[function.__module__])
            yield f"{axis}: {name}", summary, _keys(methods.options_class(function))
    for generator in typing.get_args(typing.get_args(Generator)[0]):
        (kind,) = typing.get_args(generator.model_fields["kind"].annotation)
        yield f"generator {{kind: {kind}}}", _summary(generator), _keys(generator)


def _benchmarks() -> Iterator[tuple[str, str]]:
    for name in names():
        module = benchmark(name)
        settings = module.Parameters().model_dump() | {
            k: module.EXPERIMENT[k] for k in ("t_end", "dt")
        }
        yield (
            name,
            f"{_summary(module)} Defaults: {', '.join(f'{k} = {v}' for k, v in settings.items())}.",
        )


def listing() -> str:
    lines = ["Benchmarks", *(f"  {name}: {text}" for name, text in _benchmarks())]
    for title, summary, keys in [("Every method", "", _keys(methods.Common)), *_methods()]:
        lines += ["", f"{title}  {summary}".strip()]
        lines += [
            f"  {name}{f' ({default})' * bool(default)}: {text}" for name, default, text in keys
        ]
    return "\n".join(lines)


def manual() -> str:
    sections = [
        ("Top level", "", _keys(Study)),
        ("A model", "", _keys(ModelEntry)),
        ("A method", _summary(MethodEntry), _keys(MethodEntry) + _keys(methods.Common)),
        *((f"`{title}`", summary, keys) for title, summary, keys in _methods()),
    ]
    lines = [_INTRODUCTION]
    for title, summary, keys in sections:
        lines += [f"## {title}\n", *[f"{summary}\n"] * bool(summary)]
        if keys:
            lines += ["| key | default | meaning |\n|---|---|---|"]
            lines += [*(f"| `{name}` | {default} | {text} |" for name, default, text in keys), ""]
    lines += ["## Benchmarks\n", *(f"- `{name}`: {text}" for name, text in _benchmarks())]
    return "\n".join(lines)


if __name__ == "__main__":
    print(manual())
