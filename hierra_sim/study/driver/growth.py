"""Give a store that exists the budgets and strategies of a run, and keep all that it has."""

from collections.abc import Callable
from dataclasses import replace

from ...store.header import Header
from ...store.reader import Reader
from ...store.schema import Selection
from ...store.writer import Writer
from ..config.plan import Study
from .copying import Source, copy_solves


def make_room(study: Study, writer: Writer, announce: Callable[[], None]) -> None:
    """Give the store the study's budgets and strategies, and select them."""
    if _selection_in(old := writer.header, study) is None:
        announce()
        header = _grown(old, study)
        indices = old.indices(header.definition["power_dbm"], header.strategies)
        own = [Source(Reader(study.files.url, old), *indices, is_own=True)]
        header = replace(header, selection=_unless_whole(header, study))
        writer.grow(header, lambda new: copy_solves(study, new, writer.claim, own))
    writer.header = replace(writer.header, selection=_unless_whole(writer.header, study))


def _unless_whole(header: Header, study: Study) -> Selection | None:
    selection, layout = _selection_in(header, study), header.layout
    return None if selection == (tuple(range(layout.powers)), tuple(range(layout.strategies))) else selection


def _selection_in(header: Header, study: Study) -> Selection | None:
    """Return where a store has all that the study asks for, under the same labels. None if it must grow."""
    budgets, columns = header.indices(study.header.definition["power_dbm"], study.strategies)
    if min(*budgets, *columns) < 0 or [header.labels[column] for column in columns] != study.header.labels:
        return None
    return Selection(tuple(budgets.tolist()), tuple(columns.tolist()))


def _grown(header: Header, study: Study) -> Header:
    """Return a header with the study's budgets and strategies, and with the store's others."""
    dbm, strategies = study.header.definition["power_dbm"], list(study.strategies)
    if not set(header.definition["power_dbm"]) <= set(dbm):
        dbm = sorted({*dbm, *header.definition["power_dbm"]})
    asked = header.indices([], strategies)[1]
    for kept in (strategy for column, strategy in enumerate(header.strategies) if column not in asked):
        taken = [strategy.label for strategy in strategies]
        names = (kept.label, kept.fingerprint, *(f"{kept.fingerprint} ({n + 2})" for n in range(len(taken))))
        label = next(name for name in names if name not in taken)
        strategies.append(replace(kept, alias=label * (label != kept.name)))
    grown = study.header_with(dbm, strategies, header.layout.realizations)
    has_kept_bound = grown.layout.has_kept_bound or header.layout.has_kept_bound
    return replace(grown, layout=replace(grown.layout, has_kept_bound=has_kept_bound))
