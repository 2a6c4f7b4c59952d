"""All that we use of numba beyond `numba` and `numba.extending`. Any release may change it.

That is why pyproject.toml gives numba an upper bound, and why a test keeps these names out of other modules.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, compiler, compiler_lock, event, registry, untyped_passes
from numba.core.cgutils import alloca_once, get_or_insert_function, is_not_null
from numba.core.errors import NumbaError
from numba.core.typing.templates import AttributeTemplate

__all__ = [
    "AttributeTemplate",
    "EntryPoint",
    "alloca_once",
    "call_translated",
    "get_or_insert_function",
    "is_not_null",
    "translate",
]

# Kernels hold no arrays and no Python objects, and C does not call them.
_BARE: dict[str, Any] = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
# They own the machine code.
_loaded: list[Any] = []


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WithoutClosures(compiler.CompilerBase):
    """No kernel defines a function or a list, and the pass that looks for them is slow."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            step for step in pipeline.passes if step[0] is not untyped_passes.InlineClosureLikes
        ]
        pipeline.finalize()
        return [pipeline]


def translate(function: Callable, arguments: tuple[numba.types.Type, ...], options: dict[str, Any]) -> Any:
    """`function` in LLVM's language, without machine code. The result has its `signature`."""
    target = registry.cpu_target
    flags = target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **_BARE, **options})
    flags.no_compile = flags.no_cpython_wrapper = True
    library = _Unoptimised(target.target_context.codegen(), function.__name__)
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library, _WithoutClosures)


def call_translated(translated: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit a call, with no check for an exception."""
    context.add_linking_libs([translated.library])
    return context.call_internal_no_propagate(builder, translated.fndesc, signature, values)[1]


class EntryPoint:
    """A function of one signature that Python calls, and its cache in `folder`, if there is one."""

    def __init__(
        self, function: Callable, signature: Any, options: dict[str, Any], folder: Path | None
    ) -> None:
        self._dispatcher: Any = numba.njit(function, **_BARE, **options)
        self._signature = signature
        if folder is not None:
            # numba reads this setting once, when caching is switched on.
            config: Any = numba.config
            users_setting, config.CACHE_DIR = config.CACHE_DIR, str(folder)
            try:
                self._dispatcher.enable_caching()
            finally:
                config.CACHE_DIR = users_setting

    def load(self) -> Callable | None:
        """Load from the cache alone.

        numba would first import all that it can compile, which no kernel calls.
        """
        read, context = self._dispatcher._cache._load_overload, self._dispatcher.targetctx
        result = None
        # Unpickling a damaged file can raise anything.
        with compiler_lock.global_compiler_lock, suppress(Exception):
            result = read(self._signature, context)
        if result is None:
            return None
        _loaded.append(result)
        return result.entry_point

    def load_or_compile(self, announce: Callable[[], None]) -> Callable:
        """`announce` is called if it comes to compiling."""
        attempt, cache = functools.partial(self._dispatcher.compile, self._signature), self._dispatcher._cache
        with (
            _quicker_compiler(),
            event.install_listener("numba:compile", _OnCompile(self._dispatcher, announce)),
        ):
            try:
                return attempt()
            except NumbaError:
                raise
            except Exception:
                # A cache file cut short, or no room to write one. Neither is worth a failed run.
                with suppress(OSError):
                    cache.flush()
                with suppress(OSError):
                    return attempt()
                cache.disable()
                return attempt()


@contextmanager
def _quicker_compiler() -> Iterator[None]:
    """Make the same machine code in less time.

    Under numba's lock, so that nobody else's function is affected.
    """
    with compiler_lock.global_compiler_lock:
        function_type: Any = numba.types.BaseFunction
        resolve, thresholds = function_type.get_call_type, gc.get_threshold()
        known: dict[Any, Any] = {}

        # numba tries every overload of `+`, numpy's among them, at each `+` and in each of several passes.
        def resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
            key = function, context, tuple(arguments), tuple(dict(keywords).items())
            if key not in known:
                known[key] = resolve(function, context, arguments, keywords)
            return known[key]

        function_type.get_call_type = resolve_once
        # The compiler makes millions of objects, and little garbage.
        gc.set_threshold(200_000)
        try:
            yield
        finally:
            function_type.get_call_type = resolve
            gc.set_threshold(*thresholds)


class _OnCompile(event.Listener):
    def __init__(self, dispatcher: Any, call: Callable[[], None]) -> None:
        self._dispatcher, self._call = dispatcher, call

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] is self._dispatcher:
            self._call()

    def on_end(self, event: Any) -> None:
        pass
