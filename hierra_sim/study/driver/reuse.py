"""Say why a user's algorithm does not get an earlier store, or may get one wrongly."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...store.files import open_files
from ...store.header import find_header
from ..config.plan import Study

_STORES_LOOKED_AT = 50


def fingerprint_warnings(study: Study) -> Iterator[str]:
    for strategy in study.strategies:
        if strategy.identity and strategy.identity.opaque:
            yield (
                f"strategy {strategy.label!r} uses {', '.join(strategy.identity.opaque[:3])}, which cannot "
                "be fingerprinted. So it counts as changed in every run, and its store cannot be resumed or "
                "extended. Make such an object in a function of a module, under @functools.cache, and name "
                "its files with @hs.reads."
            )
        elif strategy.identity and (files := strategy.identity.undeclared):
            yield (
                f"strategy {strategy.label!r} names the file {files[0]}. If it reads it, decorate it with "
                f"@hs.reads({files[0]!r}), or a change to the file will get the old results."
            )


def other_version(study: Study) -> str | None:
    """For a new store: a note on the latest one beside it that differs in a user's algorithm alone."""
    if study.config.store is not None or not any(strategy.identity for strategy in study.strategies):
        return None
    wanted = study.header.definition
    with suppress(OSError):
        stores = sorted(Path(study.files.url).parent.glob("*.zarr"), key=lambda path: -path.stat().st_mtime)
        for store in islice(stores, _STORES_LOOKED_AT):
            with suppress(InputError):
                header = find_header(open_files(str(store)))
                if header and _without_digests(header.definition) == _without_digests(wanted):
                    changed = [
                        name for name in wanted["strategies"] if name not in header.definition["strategies"]
                    ]
                    return (
                        f"This is a new store. {store} has another fingerprint of "
                        f"{', '.join(name.rpartition('#')[0] for name in changed)}: of its code, or of the "
                        "settings, data, random state or files that it uses."
                    )
    return None


def _without_digests(definition: dict[str, Any]) -> dict[str, Any]:
    return definition | {"strategies": [name.partition("#")[0] for name in definition["strategies"]]}
