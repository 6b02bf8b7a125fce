"""The source of this package that a job depends on, found by following its imports."""

import ast
import functools
import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path

from nlmm.study.plan import digest
from nlmm.study.reads import file_digest

_PACKAGE = Path(__file__).parents[2]
_MODULE_IN_TEXT = re.compile(r"(nlmm(?:\.\w+)+)(?::[\w.]+)?")  # as importlib and pkgutil take it
_METHOD_FOLDERS = {"kind": "bases", "rom": "roms"}
_NOT_NUMERICAL = ("cli", "report", "study")


@functools.cache
def source_digest(*modules: str) -> str:
    """Of those modules, and of all in this package that they can load."""
    return digest({module: _module_digest(module) for module in reachable(*modules)})


@functools.cache
def library_digest() -> str:
    """Of all that a user's own code can call."""
    modules = map(_module_of, sorted(_PACKAGE.rglob("*.py")))
    numerical = (name for name in modules if f"{name}.".split(".")[1] not in _NOT_NUMERICAL)
    return digest({module: _module_digest(module) for module in numerical})


def reachable(*modules: str) -> set[str]:
    reached: set[str] = set()
    frontier = _with_packages(set(modules))
    while frontier:
        reached |= frontier
        frontier = set().union(*map(_imported_by, frontier)) - reached
    return reached


@functools.cache
def _module_digest(module: str) -> str:
    file = _file_of(module)
    assert file is not None
    return file_digest(file)


@functools.cache
def _file_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    path = _PACKAGE.joinpath(*parts)
    candidates = (path / "__init__.py", path.with_suffix(".py")) if top == "nlmm" else ()
    return next((file for file in candidates if file.is_file()), None)


def _module_of(file: Path) -> str:
    parts = file.relative_to(_PACKAGE).with_suffix("").parts
    return ".".join(("nlmm", *parts)).removesuffix(".__init__")


def _with_packages(names: set[str]) -> set[str]:
    """Those names that are modules of ours, and their packages, which Python runs first."""
    dots = ((name, depth) for name in names for depth in range(name.count(".") + 1))
    return set(filter(_file_of, (name.rsplit(".", depth)[0] for name, depth in dots)))


@functools.cache
def _syntax(module: str) -> ast.Module:
    file = _file_of(module)
    assert file is not None
    return ast.parse(file.read_bytes())


@functools.cache
def _imported_by(module: str) -> set[str]:
    names: set[str] = set()
    for node in _running_nodes(_syntax(module)):
        match node:
            case ast.Import():
                names.update(alias.name for alias in node.names)
            case ast.ImportFrom():
                source = _absolute(node, module)
                names.update(f"{source}.{alias.name}" for alias in node.names)
                if source == "nlmm":
                    names.update(_public_homes().get(alias.name, source) for alias in node.names)
            case ast.Attribute(value=ast.Name(id="nlmm")):
                names.add(_public_homes().get(node.attr, "nlmm"))
            case ast.Constant(value=str(text)) if found := _MODULE_IN_TEXT.fullmatch(text):
                names.add(found[1])
            case ast.Call(args=[ast.Constant(str(axis)), ast.Constant(str(name)), *_]):
                if axis in _METHOD_FOLDERS and name.isidentifier():  # as methods.choose takes it
                    files = (_PACKAGE / _METHOD_FOLDERS[axis]).rglob(f"{name}.py")
                    names.update(map(_module_of, files))
    return _with_packages(names)


def _running_nodes(tree: ast.AST) -> Iterator[ast.AST]:
    """All nodes but those that only a type checker reads."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
            waiting += node.orelse
        else:
            waiting += ast.iter_child_nodes(node)


def _absolute(node: ast.ImportFrom, module: str) -> str:
    file = _file_of(module)
    is_package = file is not None and file.name == "__init__.py"
    package = module if is_package else module.rpartition(".")[0]
    return importlib.util.resolve_name("." * node.level + (node.module or ""), package)


@functools.cache
def _public_homes() -> dict[str, str]:
    """The module of each public name. `nlmm` imports them on first use, and lists them for mypy."""
    imports = (node for node in ast.walk(_syntax("nlmm")) if isinstance(node, ast.ImportFrom))
    return {alias.name: _absolute(node, "nlmm") for node in imports for alias in node.names}
