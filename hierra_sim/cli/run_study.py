"""Run one study on the command line, alone or in a sweep: its progress, its report and its exit code."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from ..cluster import wait_for_driver
from ..errors import InputError
from ..study.config.plan import Study
from .exits import COMPLETE, SHORTFALL, complain, say


def run_study(study: Study) -> int:
    # Before the imports, since spare tasks hold their memory for the whole run.
    if study.config.cluster.is_spare_task():
        wait_for_driver()
        return COMPLETE
    from ..study.driver.execute import execute
    from ..study.driver.shortfalls import shortfalls
    from .report import show_report
    from .run_report import ReportingDisplay

    study.config.cluster.check(study.memory)
    if study.note:
        say(study.note)
    with _resumable(study), closing(ReportingDisplay(study.files.url)) as display:
        inventory = execute(study, display)
    try:
        show_report([study.files.url], None, display.summed)
    except (InputError, OSError) as error:
        # The study is complete all the same.
        complain(f"warning: no report: {error}")
    say(f"Results: {study.files.url}")
    lines = shortfalls(inventory)
    for line in lines:
        complain(line)
    return SHORTFALL if lines else COMPLETE


@contextmanager
def _resumable(study: Study) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        error.add_note(f"What was solved is kept in {study.files.url}; the same command resumes.")
        raise
