"""Running a `.py` file that the user has named: the only way that outside code runs.

Each such file gets a package of its own, into which the modules beside it are imported. So two
folders can each hold a `params.py`. The user's modules have their own `__import__` for that, which
also serves an import that a function makes long after its file was loaded.
"""

import builtins
import hashlib
import importlib
import importlib.abc
import importlib.util
import inspect
import re
import site
import sys
import traceback
from collections.abc import Callable, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from nlmm.errors import InputError, suggestion

_PREFIX = "_nlmm_user_"


def split_reference(reference: str) -> tuple[Path, str] | None:
    """`file.py:function` as a path and a name ("" if left out); None for any other text."""
    file, _, name = reference.rpartition(":")
    if file.lower().endswith(".py"):
        return Path(file), name
    return (Path(reference), "") if reference.lower().endswith(".py") else None


def is_isolated(module_name: str) -> bool:
    """Whether a module belongs to the package of a user's file."""
    return module_name.startswith(_PREFIX)


def load_function(path: Path, name: str) -> Callable[..., Any]:
    """Run the file afresh, with the modules beside it, and return its function `name`."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    path = path.resolve()
    try:
        module = _Namespace(path).run()
    except Exception as error:
        raise blame(path, error) from error
    functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
    if not callable(getattr(module, name, None)):
        raise InputError(f"{path} has no function '{name}': {suggestion(name, functions)}")
    return getattr(module, name)


def blame(path: Path, error: Exception) -> Exception:
    """An error raised by the user's file, as a message that names the line."""
    if isinstance(error, MemoryError):
        return error
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == path.resolve()]
    where = f"{path}, line {lines[-1]}" if lines else str(path)
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return InputError(re.sub(rf"{_PREFIX}\w+\.", "", f"{where}: {kind}{error}"))


class _Namespace:
    """The package of one user's file. Its name is the same in every process, as caches need."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._package = _PREFIX + hashlib.sha256(bytes(file)).hexdigest()[:12]
        earlier = _FINDER.namespaces.get(self._package)
        self.folders: list[str] = earlier.folders if earlier else [str(file.parent)]
        self._path_before = set(sys.path)
        self._imported: dict[tuple[str, tuple[str, ...]], ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=lambda name: getattr(importlib, name), import_module=self._import_module
        )

    def run(self) -> ModuleType:
        for name in [name for name in sys.modules if name.startswith(self._package)]:
            del sys.modules[name]
        _FINDER.namespaces[self._package] = self
        if _FINDER not in sys.meta_path:
            sys.meta_path.insert(0, _FINDER)
        if self.folders[0] not in sys.path:
            sys.path.append(self.folders[0])  # for libraries that import by name, as pickle does
            _FINDER.put_on_path.add(self.folders[0])
        importlib.invalidate_caches()
        package = importlib.util.module_from_spec(ModuleSpec(self._package, None, is_package=True))
        package.__path__ = self.folders
        sys.modules[self._package] = package

        name = f"{self._package}.{self._file.stem.replace('.', '_')}"
        loader = _Loader(name, str(self._file), self)
        spec = importlib.util.spec_from_file_location(name, self._file, loader=loader)
        assert spec is not None
        module = importlib.util.module_from_spec(spec)
        sys.modules[name] = module
        loader.exec_module(module)
        self._adopt_added_folders()
        return module

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        # Compiled code passes a list, and then expects the module under its plain name.
        if level or isinstance(fromlist, list):
            return builtins.__import__(name, globals, locals, fromlist, level)
        key = (name, tuple(fromlist or ()))
        if key not in self._imported:
            top = name.partition(".")[0]
            prefix = self._prefix_for(top)
            module = builtins.__import__(prefix + name, fromlist=fromlist)
            if not fromlist:
                module = sys.modules[prefix + top]
            self._imported[key] = self._importlib if module is importlib else module
        return self._imported[key]

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        if name.startswith("."):
            return importlib.import_module(name, package)
        return importlib.import_module(self._prefix_for(name.partition(".")[0]) + name)

    def _prefix_for(self, top: str) -> str:
        """What goes before the name of a top-level module: this package's name, or nothing."""
        self._adopt_added_folders()
        own = PathFinder.find_spec(top, self.folders)
        if _is_installed(top):
            return ""
        if own is None:
            self._refuse_foreign(top)
            return ""
        if _is_compiled_package(own):
            return ""
        if own.origin is None:  # a mere folder, which Python takes only as a last resort
            other = (
                PathFinder.find_spec(top) if top in sys.modules else importlib.util.find_spec(top)
            )
            if other and other.origin:
                return ""
        loaded = getattr(sys.modules.get(top), "__file__", None)
        if loaded and own.origin and Path(loaded).resolve() == Path(own.origin).resolve():
            return ""  # the caller has imported this very file, and may have set values in it
        return f"{self._package}."

    def _refuse_foreign(self, top: str) -> None:
        """The folder of another user's file is on `sys.path`, but is not there for this one."""
        found = PathFinder.find_spec(top)
        foreign = PathFinder.find_spec(top, sorted(_FINDER.put_on_path))
        if found and foreign and found.origin and found.origin == foreign.origin:
            raise ModuleNotFoundError(f"No module named '{top}'", name=top)

    def _adopt_added_folders(self) -> None:
        """Folders that the user's code has put on `sys.path` hold its own modules too."""
        taken = {folder for other in _FINDER.namespaces.values() for folder in other.folders}
        added = [str(entry) for entry in sys.path if entry not in self._path_before]
        self.folders += [folder for folder in dict.fromkeys(added) if folder not in taken]


def _is_installed(top: str) -> bool:
    if top in sys.stdlib_module_names or top == "nlmm":
        return True
    installed = PathFinder.find_spec(top, [*site.getsitepackages(), site.getusersitepackages()])
    return installed is not None and installed.origin is not None


def _is_compiled_package(spec: ModuleSpec) -> bool:
    """Such a package imports its own parts by their plain names, and cannot be loaded twice."""
    folders = spec.submodule_search_locations or [] if spec.origin else []
    return any(any(Path(folder).rglob(f"*{EXTENSION_SUFFIXES[-1]}")) for folder in folders)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, namespace: _Namespace) -> None:
        super().__init__(name, path)
        self._namespace = namespace

    def get_code(self, fullname: str) -> CodeType:
        """Python's cached bytecode goes by size and whole seconds, and so can miss a quick edit."""
        return compile(Path(self.path).read_bytes(), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._namespace.builtins
        super().exec_module(module)


class _Finder(importlib.abc.MetaPathFinder):
    """Finds the modules of the users' packages, and no others."""

    def __init__(self) -> None:
        self.namespaces: dict[str, _Namespace] = {}
        self.put_on_path: set[str] = set()

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        namespace = self.namespaces.get(fullname.partition(".")[0])
        if namespace is None:
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(fullname, spec.loader.path, namespace)
        return spec


_FINDER = _Finder()
