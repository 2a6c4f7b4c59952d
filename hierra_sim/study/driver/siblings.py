"""The other stores in the default folder, and which of them hold solves that a study needs."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...store.files import open_files
from ...store.header import AXES, Header, find_header
from ...store.reader import Reader
from ...strategies import Strategy
from ...strategies.heuristics import Baseline, UserAlgorithm
from ..config.plan import MODEL, RESULTS, Study


def solve_key(definition: dict[str, Any], strategy: Strategy) -> str:
    """Return all that decides a strategy's result at one realization and budget, but for versions."""
    ignored: tuple[str, ...] = (*AXES, "scenario.reading", MODEL)
    ignored += ("network.estimate_error_db",) * (not strategy.sees_estimate)
    ignored += ("solver.",) * isinstance(strategy, Baseline | UserAlgorithm)
    keys = {key: value for key, value in definition.items() if not key.startswith(ignored)}
    model, digest = (text.partition(".")[0] for text in (definition.get(MODEL, ""), strategy.digest))
    return json.dumps([keys, model, digest or strategy.identity], sort_keys=True)


class Siblings:
    """The stores in the folder of those that no key names, by the solves that they hold."""

    def __init__(self) -> None:
        self._by_key: dict[str, dict[str, tuple[Reader, int]]] = {}
        # By the name of a user's algorithm: a store that has some version of it.
        self.algorithms: dict[str, str] = {}
        with suppress(OSError):
            for store in sorted(Path(RESULTS).glob("*.zarr"), key=lambda path: path.stat().st_mtime):
                with suppress(InputError):
                    files = open_files(store)
                    if header := find_header(files):
                        self.add(files.url, header)

    def add(self, url: str, header: Header) -> None:
        reader = Reader(url, header)
        for column, strategy in enumerate(header.strategies):
            key = solve_key(header.definition, strategy)
            self._by_key[key] = self._by_key.get(key, {}) | {f"{url} {column}": (reader, column)}
            if strategy.digest:
                self.algorithms[solve_key(header.definition, UserAlgorithm(strategy.name))] = url

    def holding(self, definition: dict[str, Any], strategy: Strategy) -> list[tuple[Reader, int]]:
        """List the stores, the latest first, each with the strategy's index."""
        return list(self._by_key.get(solve_key(definition, strategy), {}).values())[::-1]


def other_fingerprints(study: Study, siblings: Siblings) -> Iterator[str]:
    """Yield a note on each algorithm of which a store has another version alone."""
    definition = study.header.definition
    for strategy in study.strategies:
        store = siblings.algorithms.get(solve_key(definition, UserAlgorithm(strategy.name)))
        if strategy.code and store and not siblings.holding(definition, strategy):
            yield (
                f"This is a new store. {store} has another fingerprint of {strategy.name}: of its code, or "
                "of the settings, data or files that it uses."
            )
