"""Decorators that compile a function, release the GIL while it runs, and keep it on disk.

Numba's own cache lives beside the source and notices changes to one file only. Ours lives in the
user's cache folder and is keyed by the text of the kernel's module and of all it imports from this
package, so it works from a read-only install and is shared by every install of the same code.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import caching, codegen, compiler
from numba.core.runtime import rtsys

from hydraulics.compiled.precision import compiling_for

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (hydraulics[\w.]*) import \(?\s*(\w+)", re.MULTILINE)
_ROOT = Path(__file__).parents[2]
_listeners: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate arrays."""
    return _cached(_compile(function))


def lane_kernel(function: Function) -> Function:
    """Compile a function over structs that Python calls. It cannot allocate."""
    return _cached(_compile(function, _nrt=False, pipeline_class=_LaneCompiler))


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, pipeline_class=_StepCompiler)


def formula(function: Function) -> Function:
    """Compile a small function into the body of each caller."""
    return _compile(
        function,
        _nrt=False,
        no_cpython_wrapper=True,
        pipeline_class=_StepCompiler,
        forceinline=True,
    )


def on_first_compilation(listener: Callable[[], None]) -> None:
    """Call `listener` once, if and when a kernel is not on disk and has to be compiled."""
    _listeners.append(listener)


def _compile(function: Function, **options: Any) -> Function:
    decorate = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    dispatcher = decorate(function)
    template = dispatcher.get_call_template

    def unspecialised(kinds: Any, keywords: Any) -> Any:
        """Numba would compile a function afresh for each constant that it is called with."""
        return template(tuple(map(numba.types.unliteral, kinds)), keywords)

    dispatcher.get_call_template = unspecialised
    return cast(Function, dispatcher)


def _cached(dispatcher: Function) -> Function:
    compiled: Any = dispatcher
    compiled._cache = _Cache(compiled.py_func)
    return dispatcher


class _Fragment(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a kernel, and optimised there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _StepCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba would make machine code for a step at every level of the calls that lead to it."""

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _Fragment(context.codegen(), function.__name__)
        # The entry point is only a key, but numba insists on a built-in function.
        with compiling_for(self.state.args):
            result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _LaneLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Lanes are vectors already, and loops over a sparse row are too short to unroll."""

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _LaneCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LaneLibrary(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        with compiling_for(self.state.args):
            return super().compile_extra(function)


@cache
def _cache_folder() -> Path:
    """The first of COTREE_CACHE, the user's cache and a temporary folder that can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for folder in filter(None, (os.environ.get("COTREE_CACHE"), f"{home}/cotree")):
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return Path(folder)
    return Path(tempfile.mkdtemp(prefix="cotree-"))


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _imports(text: str) -> set[str]:
    """What may be modules of this package, among all that a module's text imports."""
    return {m for package, name in _IMPORT.findall(text) for m in (package, f"{package}.{name}")}


@cache
def _fingerprint(module: str) -> str:
    """A hash of the module's text and the text of everything it imports from this package."""
    text = Path(cast(str, sys.modules[module].__file__)).read_text(encoding="utf-8")
    texts = {module: text}
    pending = [text]
    while pending:
        for imported in _imports(pending.pop()) - texts.keys():
            texts[imported] = _source(imported)
            pending.append(texts[imported])
    versions = (numba.__version__, numba.config.BOUNDSCHECK)
    return hashlib.sha256(repr((versions, sorted(texts.items()))).encode()).hexdigest()[:20]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._stamp = _fingerprint(function.__module__)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(_cache_folder() / self._stamp)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return "0"


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, which a cached kernel does not need.
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # A damaged cache file costs a compilation, nothing more.
            self.flush()
            compiled = None
        while compiled is None and _listeners:
            _listeners.pop()()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
