"""Run one study from the command line, and end with its report."""

from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

from ..cluster.slurm.allocation import wait_for_driver
from ..errors import InputError
from ..status import Status
from ..store.reader import Reader
from ..study.config.plan import Study
from ..study.config.schema import ReportConfig
from .exits import COMPLETE, SHORTFALL, complain, say
from .report import show_report, view_of

if TYPE_CHECKING:
    from ..store.inventory import Inventory


class StudyResult(NamedTuple):
    code: int
    store: str


def run_study(study: Study, with_report: bool = True) -> StudyResult:
    # Before the imports, since spare tasks hold their memory for the whole run.
    if study.config.cluster.is_spare_task():
        wait_for_driver()
        return StudyResult(COMPLETE, study.files.url)
    from ..study.driver.execute import execute
    from ..study.driver.progress import shortfalls
    from .progress import ProgressDisplay

    study.config.cluster.check(study.memory)
    if study.note:
        say(study.note)
    with closing(ProgressDisplay(study.config)) as display:
        try:
            store, header, inventory = execute(study, display)
        except BaseException as error:
            kept = display.store or study.files.url
            error.add_note(f"What was solved is kept in {kept}; the same command resumes.")
            raise
    if with_report:
        end_with_report([Reader(store, header)], study, view_of(study.config.report), display.studies)
    say(f"Results: {store}")
    for line in shortfalls(inventory):
        complain(line)
    return StudyResult(exit_code(study, inventory), store)


def end_with_report(stores: Sequence[str | Reader], study: Study, view: Any, summed_up: Any = None) -> None:
    try:
        show_report(stores, study.config.report.out, study.config.unservable, view, summed_up)
    except (InputError, OSError) as error:
        # The study is complete all the same.
        complain(f"warning: no report: {error}")


def exit_code(study: Study, inventory: "Inventory") -> int:
    # Solves are meant to stop at a cap that the user has not asked for.
    nodes = [Status.NODE_LIMIT] * (not study.has_default_cap)
    return (
        SHORTFALL
        if inventory.count(Status.ERROR, Status.MEMORY_LIMIT, Status.TIME_LIMIT, *nodes)
        else COMPLETE
    )


def check_report(studies: Sequence[Study]) -> None:
    """Refuse the keys `report.*` now, and not after hours of solving."""
    keys = studies[0].config.report
    if keys == ReportConfig():
        return
    from ..analysis.keys import keyed
    from ..analysis.pooling import group_studies
    from ..analysis.reading import strategies_of
    from ..analysis.summary import outline
    from ..analysis.view import horizontal_key

    view, outlines = view_of(keys), [outline(study.header) for study in studies]
    planned = keyed([outlines[group[0]] for group in group_studies(outlines)], view.x)
    grid = [dbm for study in studies for dbm in study.header.definition["power_dbm"]]
    view.resolve([strategy for study in planned for strategy in strategies_of(study.summary)], grid)
    horizontal_key(planned, view.x)
