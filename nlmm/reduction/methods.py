"""A method is two choices: `kind`, a file in bases/ or of the user's, and `rom`, a file in roms/.

Each file has one function. The names of its arguments say what it needs:

    fom        the model
    options    an instance of the class that annotates this argument
    training   the training runs
    snapshots  the FOM's training runs, which then count as offline cost
    cases      for a `kind`: the distinct mu and x0 of the training runs, if there are any
    stabilize  whether it may scale and repair
    request    for a `kind`: the best ROM that is asked of it
    basis      for a `rom`: what the `kind` returned
"""

import functools
import importlib
import inspect
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nlmm.bases.deflation import check_fields
from nlmm.errors import InputError, UnsupportedError, suggestion
from nlmm.io.user_code import load_function, split_reference
from nlmm.linalg.mass import is_singular
from nlmm.models.model import Model
from nlmm.options import Options as Schema
from nlmm.options import validate
from nlmm.roms.interface import Options, Traits, always, never

Axis = Literal["kind", "rom"]
_HOMES = {"kind": ("nlmm.bases", "basis"), "rom": ("nlmm.roms", "rom")}
_ARGUMENTS = ("fom", "options", "training", "snapshots", "cases", "stabilize", "request")
_DEAR_ARGUMENTS = ("training", "snapshots")
# A user's function sees the model in its own units, and knows best what it can cope with.
_USERS_TRAITS = Traits(
    wants_optional=always,
    does_without_optional=True,
    takes_scaled_model=never,
    takes_singular_mass=True,
)


@functools.lru_cache(maxsize=64)
def _arguments(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


class Common(Schema):
    rom: str | None = None
    """How the basis becomes a model. By default `galerkin`, but `kind: auto` prefers `deim`."""
    share_fields: bool = False
    """Give all physical fields of the state one basis."""
    stabilize: bool = True
    """With `false` the fields are not scaled, `projection: auto` is `descriptor`, and no ROM is
    replaced. The textbook's DEIM is `rom: classical_deim`."""


@dataclass(frozen=True)
class Choice:
    """One of the two choices, with its options."""

    name: str
    function: Callable[..., Any]
    options: Options

    @property
    def traits(self) -> Traits:
        return traits_of(self.function)

    @property
    def has_own_order(self) -> bool:
        return self.traits.own_order(self.options)

    @property
    def is_built_in(self) -> bool:
        return _is_built_in(self.function)

    def needs(self, argument: str, fom: Model) -> bool:
        """A user's function gets every argument that it names, whether it has a default or not."""
        parameter = _arguments(self.function).get(argument)
        if parameter is None:
            return False
        is_optional = argument in _DEAR_ARGUMENTS and parameter.default is not parameter.empty
        return not is_optional or self.traits.wants_optional(self.options, fom)

    def requires(self, argument: str, fom: Model) -> bool:
        """Whether it cannot do without. A user's function can, if it has a default for it."""
        if not self.needs(argument, fom):
            return False
        parameter = _arguments(self.function)[argument]
        return parameter.default is parameter.empty or not self.traits.does_without_optional

    def __call__(self, fom: Model, **available: Any) -> Any:
        available |= {"fom": fom, "options": self.options}
        return self.function(**{key: available[key] for key in available if self.needs(key, fom)})


@dataclass(frozen=True)
class Method:
    kind: Choice
    rom: Choice
    share_fields: bool
    stabilize: bool

    def needs_snapshots(self, fom: Model) -> bool:
        return self.kind.needs("snapshots", fom) or self.rom.needs("snapshots", fom)

    def needs_training(self, fom: Model) -> bool:
        """Whether it cannot do without. A `rom` gets the training input whenever there is one."""
        needs = [(self.kind, "training"), (self.kind, "snapshots"), (self.rom, "snapshots")]
        return any(choice.requires(argument, fom) for choice, argument in needs)

    def check(self, fom: Model) -> None:
        for axis, choice in (("kind", self.kind), ("rom", self.rom)):
            if not choice.traits.takes_singular_mass and is_singular(fom.E):
                raise UnsupportedError(
                    f"{axis}: {choice.name} cannot cope with algebraic equations (E is singular); "
                    "pod and auto_nlmm can, with rom galerkin or deim"
                )
        self.kind.options.check(fom)
        self.rom.options.check(fom)
        if self.share_fields:
            check_fields(fom)


@functools.cache
def catalogue(axis: Axis) -> dict[str, Callable[..., Any]]:
    """Every built-in choice. This imports them all; `find` imports only the one asked for."""
    found = {name: _built_in(axis, name) for name in _files(axis)}
    return {name: function for name, function in found.items() if function}


@functools.cache
def _files(axis: Axis) -> dict[str, str]:
    """The module of each file in the axis's folder and in the folders below it."""
    package = _HOMES[axis][0]
    folder = Path(importlib.import_module(package).__path__[0])
    files = sorted(folder.rglob("[a-z]*.py"), key=lambda file: file.stem)
    return {
        file.stem: ".".join([package, *file.relative_to(folder).with_suffix("").parts])
        for file in files
    }


def _built_in(axis: Axis, name: str) -> Callable[..., Any] | None:
    return getattr(importlib.import_module(_files(axis)[name]), _HOMES[axis][1], None)


def _is_built_in(function: Callable[..., Any]) -> bool:
    return getattr(function, "__module__", "").startswith("nlmm.")


def traits_of(function: Callable[..., Any]) -> Traits:
    if not _is_built_in(function):
        return _USERS_TRAITS
    return getattr(sys.modules[function.__module__], "TRAITS", Traits())


def find(axis: Axis, name: Any) -> Any:
    if callable(name):
        return name
    if reference := split_reference(str(name)):
        return load_function(reference[0], reference[1] or _HOMES[axis][1])
    if name in _files(axis) and (function := _built_in(axis, name)):
        return function
    hint = suggestion(str(name), catalogue(axis))
    raise InputError(f"{axis}: unknown value '{name}': {hint}, or FILE.py:FUNCTION")


@functools.lru_cache(maxsize=64)
def options_class(function: Callable[..., Any]) -> type[Options]:
    if "options" not in _arguments(function):
        return Options
    declared = typing.get_type_hints(function).get("options")
    if not (isinstance(declared, type) and issubclass(declared, Options)):
        raise InputError(f"{function.__name__}: annotate `options` with a subclass of nlmm.Options")
    return declared


def _title(name: Any) -> str:
    if callable(name) and _is_built_in(name):
        return name.__module__.rpartition(".")[2]
    return getattr(name, "__name__", str(name))


def choose(axis: Axis, name: Any, given: Mapping[str, Any], function: Any = None) -> Choice:
    """One choice, with those of the given options that are its own."""
    function = function or find(axis, name)
    known = (*_ARGUMENTS, "basis") if axis == "rom" else _ARGUMENTS
    for key, parameter in _arguments(function).items():
        if key not in known and parameter.default is parameter.empty:
            raise InputError(f"{name} has the unknown argument '{key}': {suggestion(key, known)}")
    schema = options_class(function)
    own = {key: value for key, value in given.items() if key in schema.model_fields}
    return Choice(_title(name), function, validate(schema, own))


def _default_rom(traits: Traits, fom: Model | None) -> str:
    if not traits.prefers_deim:
        return traits.own_rom or "galerkin"
    try:
        if fom is not None:
            choose("rom", "deim", {}).options.check(fom)
    except UnsupportedError:
        return "galerkin"
    return "deim"


def resolve(
    kind: Any, given: Mapping[str, Any], other_keys: tuple[str, ...] = (), fom: Model | None = None
) -> Method:
    """Deal the options out to the two choices. `other_keys` are the caller's, for suggestions."""
    common = validate(Common, {key: given[key] for key in Common.model_fields if key in given})
    basis_function = find("kind", kind)
    known = [*options_class(basis_function).model_fields, *Common.model_fields, *other_keys]
    own_rom = traits_of(basis_function).own_rom
    rom = common.rom or _default_rom(traits_of(basis_function), fom)
    if own_rom and rom != own_rom:
        raise InputError(f"rom: kind {_title(kind)} brings its own ROM, so it cannot have '{rom}'")
    rom_function = find("rom", rom)
    known += options_class(rom_function).model_fields
    for key in given:
        if key not in known:
            raise InputError(f"unknown key '{key}': {suggestion(str(key), known)}")
    basis = choose("kind", kind, given, basis_function)
    if common.share_fields and basis.has_own_order:
        raise InputError(f"share_fields would destroy what this {basis.name} basis matches")
    return Method(
        basis, choose("rom", rom, given, rom_function), common.share_fields, common.stabilize
    )
