"""Run one study on the command line, alone or in a sweep: its progress, its report and its exit code."""

from contextlib import closing
from typing import NamedTuple

from ..cluster.slurm.allocation import wait_for_driver
from ..errors import InputError
from ..status import Status
from ..study.config.plan import Study
from .exits import COMPLETE, SHORTFALL, complain, say
from .report import show_report


class StudyResult(NamedTuple):
    code: int
    store: str


def run_study(study: Study) -> StudyResult:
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
    with closing(ProgressDisplay(study.config.unservable)) as display:
        try:
            store, inventory = execute(study, display)
        except BaseException as error:
            kept = display.store or study.files.url
            error.add_note(f"What was solved is kept in {kept}; the same command resumes.")
            raise
    try:
        show_report([store], None, study.config.unservable, display.studies)
    except (InputError, OSError) as error:
        # The study is complete all the same.
        complain(f"warning: no report: {error}")
    say(f"Results: {store}")
    for line in shortfalls(inventory):
        complain(line)
    # Solves are meant to stop at a cap that the user has not asked for.
    short = (
        Status.ERROR,
        Status.MEMORY_LIMIT,
        Status.TIME_LIMIT,
        *[Status.NODE_LIMIT] * (not study.has_default_cap),
    )
    return StudyResult(SHORTFALL if inventory.count(*short) else COMPLETE, store)
