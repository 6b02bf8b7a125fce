"""The ways in which a function is compiled, on its first use.

numba optimises each function with copies of all that it calls, and turns the whole into machine
code, at each level of calls anew. Here that happens only for a function that Python calls.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import types
from numba.core import codegen, compiler
from numba.extending import overload_method, register_jitable

from nlmm.kernels.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OURS = "_ZN4nlmm"  # how numba's names for this package's functions begin


class _Code(codegen.JITCodeLibrary):
    """None of our functions is copied into its callers."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_OURS) and not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _CalledCode(_Code):
    """That of a function which only kernels call."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy for the callers
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which no machine code is made


class _KernelCode(_Code):
    """That of a function which Python calls. Its callees lose their unused arguments."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith(_OURS) and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
                function.name = f"private.{function.name}"  # so that no other code links to it
        super()._optimize_final_module()


class _CalledCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _CalledCode(self.state.targetctx.codegen(), "called")
        return super().define_pipelines()


class _KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _KernelCode(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


def _options(pipeline: type, makes_arrays: bool) -> dict[str, Any]:
    return {
        "pipeline_class": pipeline,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},  # so that sums vectorise; NaN and infinity stay
        "no_cfunc_wrapper": True,
        "_nrt": makes_arrays,  # reference counts cost more than a small ROM's arithmetic
    }


def _kernel(function: _Function, makes_arrays: bool) -> _Function:
    compiled = numba.njit(nogil=True, **_options(_KernelCompiler, makes_arrays))(function)
    compiled._cache = KernelCache(function)  # noqa: SLF001
    return compiled


def kernel(function: _Function) -> _Function:
    """For a function that Python calls. Its machine code is kept on disk."""
    return _kernel(function, makes_arrays=True)


def in_place_kernel(function: _Function) -> _Function:
    """The same, for one that makes no array."""
    return _kernel(function, makes_arrays=False)


def subroutine(function: _Function) -> _Function:
    """For one that makes no array, and is compiled only where a kernel calls it.

    Called from Python, it is plain Python. So one source serves both kinds of time loop.
    """
    return register_jitable(**_options(_CalledCompiler, makes_arrays=False))(function)


def method(name: str) -> Callable[[_Function], _Function]:
    """Let kernels call a method of this name on a named tuple. The function picks its source."""
    options = _options(_CalledCompiler, makes_arrays=False)
    return overload_method(types.BaseNamedTuple, name, strict=False, jit_options=options)
