"""For the API reference: a function's docstring as `help` shows it, since a decorator may add to it."""

import inspect
from typing import Any

import griffe

import hierra_sim


class RuntimeDocstrings(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and func.decorators and func.name in hierra_sim.__all__:
            public = getattr(hierra_sim, func.name)
            if func.path == f"{public.__module__}.{func.name}":
                func.docstring.value = inspect.getdoc(public)
