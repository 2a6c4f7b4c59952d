"""Read what a store holds, and tell our stores from other folders. Writes nothing."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..strategies import Strategy, definition_of_strategies, strategy_from_label
from .files import PARTIAL, Files
from .schema import (
    ARRAYS,
    FORMAT_VERSIONS,
    GENERATOR,
    LEDGER,
    OPTIONAL_VARIABLES,
    ROOT,
    TILE_FILE,
    Layout,
    Selection,
)

# The keys of a definition that say which solves a store holds. The others define each of them.
AXES = ("power_dbm", "strategies", "omega", "labels")
# The key that lists the arguments of `Network` which the channels give in the place of a key.
VARYING = "by_realization"


@dataclass(frozen=True)
class Header:
    layout: Layout
    labels: list[str]
    definition: dict[str, Any]
    config: dict[str, Any]
    versions: dict[str, str]
    # New for each store that is created. Those of earlier releases have none.
    id: str = ""
    # What the last run has asked for, unless that is all, in the store's order.
    selection: Selection | None = None

    @property
    def selected(self) -> "Header":
        """The header of a store that held the selection alone."""
        if self.selection is None:
            return self
        every, grid = self.strategies, self.definition["power_dbm"]
        budgets, strategies = self.selection
        return self.with_axes([grid[index] for index in budgets], [every[index] for index in strategies])

    def with_axes(self, dbm: Sequence[float], strategies: Sequence[Strategy]) -> "Header":
        definition = {key: value for key, value in self.definition.items() if key not in AXES}
        definition |= {"power_dbm": list(dbm), **definition_of_strategies(strategies)}
        layout = replace(self.layout, powers=len(dbm), strategies=len(strategies))
        labels = [strategy.label for strategy in strategies]
        return replace(
            self, layout=layout, labels=labels, definition=dict(sorted(definition.items())), selection=None
        )

    @property
    def problem(self) -> dict[str, Any]:
        """What a study must share with the store to go on in it."""
        # How a file was read shows in its gains, which are compared before anything is reused.
        keys = {key: v for key, v in self.definition.items() if key not in (*AXES, "scenario.reading")}
        return keys | {"variables by realization": list(self.layout.optional)}

    def indices(self, dbm: Sequence[float], strategies: Sequence[Strategy]) -> tuple[np.ndarray, np.ndarray]:
        """Return where the store has these budgets and strategies, whatever their labels, or -1."""
        grid = {budget: index for index, budget in enumerate(self.definition["power_dbm"])}
        held: dict[str, list[int]] = {}
        for index, strategy in enumerate(self.strategies):
            held.setdefault(strategy.identity, []).append(index)
        # One function may be listed under two labels, and then has two columns.
        columns = [(held.get(strategy.identity) or [-1]).pop(0) for strategy in strategies]
        return np.array([grid.get(budget, -1) for budget in dbm], int), np.array(columns, int)

    @property
    def strategies(self) -> list[Strategy]:
        return [strategy_from_label(label, self.definition) for label in self.labels]

    @property
    def identity(self) -> tuple[Any, ...]:
        """What stays when the store is extended, and tells it from any that takes its place."""
        return self.id, self.definition, self.versions, replace(self.layout, realizations=0)


def read_header(files: Files, *, copies: bool = False) -> Header:
    """Return the header of a store that must exist. `copies` admits one that xarray has saved anew."""
    header = find_header(files, copies=copies)
    if header is None:
        raise InputError(f"there is no store at {files.url}")
    return header


def find_header(files: Files, *, copies: bool = False) -> Header | None:
    """Return the store's header, or None where a store may be created. Anything else raises InputError."""
    try:
        names = set(files.names())
        if ROOT in names:
            header = parse_header(files.url, files.read(ROOT) or b"", has_ledger=LEDGER in names)
            if LEDGER not in names and not copies:
                raise InputError(
                    f"{files.url} is a copy without {LEDGER}/: it can be reported on, but no more"
                )
            return header
        if names and not _is_half_created(files, names):
            raise _foreign(files.url)
    except NotADirectoryError:
        raise InputError(f"{files.url} cannot be a store: it is a file, or lies below one") from None
    except OSError as error:
        raise InputError(f"cannot read the store {files.url}: {error.strerror or error}") from None
    return None


def has_results(files: Files) -> bool:
    return any(map(TILE_FILE.fullmatch, files.names("status")))


def _is_half_created(files: Files, names: set[str]) -> bool:
    # Creating starts with the ledger, and ends with the root's metadata.
    others = {name for name in names if not name.endswith(PARTIAL)} - set(ARRAYS)
    if others != {LEDGER}:
        return False
    if has_results(files):
        if files.read(ROOT) is not None:
            raise InputError(f"{files.url} has just been created by another run")
        raise InputError(f"{files.url} has results but has lost its {ROOT}, which says what they are")
    return True


def parse_header(url: str, content: bytes, has_ledger: bool = False) -> Header:
    try:
        root = json.loads(content)
        attributes = root["attributes"]
        ours = attributes["generator"] == GENERATOR
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours and has_ledger:
        raise InputError(f"{url}/{ROOT}, which says what the store holds, is damaged or has been replaced")
    if not ours:
        raise _foreign(url)
    if attributes.get("format_version") not in FORMAT_VERSIONS:
        raise InputError(
            f"{url} has format version {attributes.get('format_version')}, and this hierra_sim reads "
            f"versions up to {FORMAT_VERSIONS[-1]}: upgrade it"
        )
    try:
        arrays = root["consolidated_metadata"]["metadata"]
        power = arrays["power"]
        realizations, powers, strategies, users = arrays["rate"]["shape"]
        carriers = power["shape"][3] if len(power["shape"]) > 4 else None
        rows, columns, *_ = power["chunk_grid"]["configuration"]["chunk_shape"]
        sizes = realizations, powers, strategies, users, rows, columns
        texts = {
            name: json.loads(attributes[name]) for name in ("labels", "definition", "config", "versions")
        }
        optional = tuple(name for name in OPTIONAL_VARIABLES if name in arrays)
        antennas = arrays["channel"]["shape"][2] if "channel" in arrays else None
        generation = attributes.get("generation", 0)
        layout = Layout(*sizes, optional, carriers, generation, antennas, "kept_bound" in arrays)
        selection = json.loads(attributes.get("selection", "null"))
        selection = selection and Selection(*map(tuple, selection))
        return Header(layout, **texts, id=attributes.get("id", ""), selection=selection)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{url}/{ROOT} is damaged ({type(error).__name__}: {error})") from None


def _foreign(url: str) -> InputError:
    return InputError(f"{url} is not a hierra_sim store, and is not empty; it was left as it is")


def check_definition(url: str, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse a store that was made from another definition."""
    differences = [
        f"\n  {key}: {_brief(stored.get(key))} there, {_brief(wanted.get(key))} here"
        for key in sorted(stored.keys() | wanted.keys())
        if stored.get(key) != wanted.get(key)
    ]
    if differences:
        raise InputError(
            f"{url} holds another study, and was left as it is. Choose another store, or change back:"
            + "".join(differences)
        )


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > 8:
        return f"[{value[0]}, {value[1]}, ..., {value[-1]}] ({len(value)} values)"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
