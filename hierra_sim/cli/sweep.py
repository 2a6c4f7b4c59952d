"""`hierra-sim run -m`: check all studies, run them on one cluster or by Hydra's launcher, and report."""

import math
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict

from ..channels.own import model_processes
from ..cluster.slurm.allocation import wait_for_driver
from ..cluster.slurm.cleanup import cancel_jobs_at_exit, new_job_name
from ..errors import InputError, RunFailed
from ..store.reader import Reader
from ..store.writer import inspect
from ..study.config.compose import Composer, explained, overrides_of, to_study_config
from ..study.config.keys import key_named
from ..study.config.plan import Study, plan
from ..study.config.schema import register
from .exits import (
    BAD_INPUT,
    COMPLETE,
    FAILURE,
    INTERRUPTED,
    MEANINGS,
    SHORTFALL,
    complain,
    guarded,
    say,
    worst,
)
from .report import view_of
from .study import StudyResult, check_report, end_with_report, exit_code, run_study

MOST_STUDIES = 10_000
_STORES_NAMED = 8


def sweep(hydra: Any, composer: Composer, config: DictConfig) -> int:
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError("only Hydra's basic sweeper is supported: a study returns nothing to optimise")
    jobs, runs_here = _split(composer, config), config.hydra.launcher._target_.endswith(".BasicLauncher")
    studies = [plan(to_study_config(job), None, len(jobs)) for job in _configs(composer, config, jobs)]
    _check(studies, runs_here)
    # Hydra must run jobs that have a folder or callbacks of their own.
    if runs_here and not (config.hydra.job.chdir or config.hydra.callbacks):
        if studies[0].config.cluster.is_spare_task():
            wait_for_driver()
            return COMPLETE
        results, stores = _run_together(studies)
    else:
        results = _launch(hydra, composer, config)
        stores = list(dict.fromkeys(r.store for r in results if r.code in (COMPLETE, SHORTFALL)))
    swept = [
        text
        for text in dict.fromkeys(text for job in jobs for text in job)
        if not all(text in job for job in jobs)
    ]
    say(f"\n{len(jobs)} studies:")
    for job, result in zip(jobs, results, strict=True):
        keys = " ".join(text.lstrip("+") for text in job if text in swept or len(jobs) == 1)
        say(f"  {keys}: {MEANINGS[result.code]}, {result.store}")
    if stores:
        end_with_report(stores, studies[0], view_of(studies[0].config.report))
        urls = dict.fromkeys(_shortened(getattr(store, "url", str(store))) for store in stores)
        command = f", or run hierra-sim report --x KEY {shlex.join(urls)}" * (len(urls) <= _STORES_NAMED)
        say(f"For another axis, add report.x=KEY, which solves nothing again{command}")
    return worst(result.code for result in results)


def _shortened(url: str) -> str:
    return url.removeprefix(os.getcwd() + os.sep)


def _run_together(studies: list[Study]) -> tuple[list[StudyResult], list[Any]]:
    """Return how each has ended, and the results of those that have run to their end."""
    from ..study.driver.progress import shortfalls
    from ..study.driver.sweep import execute_all
    from .progress import ProgressDisplay

    for note in dict.fromkeys(study.note for study in studies if study.note):
        say(note)
    with closing(ProgressDisplay(studies[0].config)) as display:
        try:
            endings = execute_all(studies, display)
        except BaseException as error:
            error.add_note("What was solved is kept; the same command resumes.")
            raise
    results, readers, lines = [], [], []
    for study, ending in zip(studies, endings, strict=True):
        if isinstance(ending, Exception):
            results.append(
                StudyResult(BAD_INPUT if isinstance(ending, InputError) else FAILURE, study.files.url)
            )
            lines.append(f"error: {ending}")
            continue
        results.append(StudyResult(exit_code(study, ending.inventory), ending.store))
        readers.append(Reader(ending.store, ending.header))
        lines += [
            f"{_shortened(ending.store)}: {line}" if line[0] != " " else line
            for line in shortfalls(ending.inventory)
        ]
    for line in (
        line for n, line in enumerate(lines) if not line.startswith("error") or line not in lines[:n]
    ):
        complain(line)
    return results, readers


def _launch(hydra: Any, composer: Composer, config: DictConfig) -> list[StudyResult]:
    try:
        with _leaving_no_jobs(config) as naming:
            batches = hydra.multirun(composer.name, run_job, [*overrides_of(config), *naming])
    except Exception as error:
        # Such as a job that SLURM refused, or killed before it could return anything.
        if type(error).__module__.startswith(("submitit", "hydra")):
            raise RunFailed(f"Hydra's launcher failed: {error}") from None
        raise
    return [job.return_value for batch in batches or () for job in batch]


def run_job(config: DictConfig) -> StudyResult:
    """Run one study, here or in a process of the launcher's.

    Its exit code is returned, so the others go on.
    """
    register()
    store = "no store"

    @model_processes()
    def run() -> int:
        nonlocal store
        study = plan(to_study_config(config))
        store = study.files.url
        code, store = run_study(study, with_report=False)
        return code

    code = guarded(run)
    if code == INTERRUPTED:
        raise SystemExit(INTERRUPTED)
    return StudyResult(code, store)


@contextmanager
def _leaving_no_jobs(config: DictConfig) -> Iterator[list[str]]:
    """Overrides that give submitit's jobs a name, by which they are cancelled if the sweep is cut short."""
    if not config.hydra.launcher._target_.endswith(".SlurmLauncher"):
        yield []
        return
    name = new_job_name(config.hydra.launcher.name)
    with cancel_jobs_at_exit(name, jobs_end_by_themselves=True):
        yield [f"hydra.launcher.name='{name}'"]


def _split(composer: Composer, config: DictConfig) -> list[list[str]]:
    """Return the overrides of each study."""
    with explained():
        arguments = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
        arguments += [text for text in overrides_of(config) if not re.match(r"[+~]*hydra[./]", text)]
        parsed = OverridesParser.create(composer.loader).parse_overrides(arguments)
        if math.prod({o.get_key_element(): _count(o) for o in parsed}.values()) > MOST_STUDIES:
            raise InputError(f"this sweep has more than {MOST_STUDIES:,} studies, which is the limit")
        (jobs,) = BasicSweeper.split_arguments(parsed, None)
    if not jobs:
        raise InputError("this sweep has no study: one of its ranges is empty")
    return jobs


def _count(override: Override) -> float:
    """Return how many values it has, without listing those of a range."""
    values: Any = override.value()
    if override.is_range_sweep():
        return max(0, (values.stop - values.start) / values.step) if values.step else math.inf
    return sum(1 for _ in override.sweep_iterator()) if override.is_choice_sweep() else 1


def _configs(composer: Composer, config: DictConfig, jobs: list[list[str]]) -> Iterator[DictConfig]:
    """Yield each job's config, valid until the next. Jobs that differ in values share one, to save time."""
    composed: dict[tuple[str, ...], DictConfig] = {}
    parse = cache(OverridesParser.create(composer.loader).parse_override)
    swept = {text.partition("=")[0] for job in jobs for text in job if text not in jobs[0]}
    for number, overrides in enumerate(jobs):
        values = [
            t
            for t in overrides
            if t.partition("=")[0] in swept and key_named(t.partition("=")[0].lstrip("+"), True)
        ]
        others = tuple(text for text in overrides if text not in values)
        with explained():
            if (job := composed.get(others)) is None:
                job = composer.loader.load_sweep_config(config, list(overrides))
                with open_dict(job):
                    job.hydra.job.id = job.hydra.job.num = number
                HydraConfig.instance().set_config(job)
                keys = {key: value for key, value in OmegaConf.to_container(job).items() if key != "hydra"}  # type: ignore[union-attr]
                if "${hydra:" not in f"{keys} {jobs}":
                    composed[others] = job
            for override in map(parse, values):
                OmegaConf.update(job, override.key_or_group, override.value(), merge=False, force_add=True)
        yield job


def _check(studies: list[Study], runs_here: bool) -> None:
    """Refuse the whole sweep if one of its studies is bad, before anything is written or submitted."""
    held: dict[str, Any] = {}
    for study in studies:
        inspect(study.files, study.header)
        # Elsewhere a job has other surroundings, such as the allocation that it needs.
        if runs_here:
            study.config.cluster.check(study.memory)
        # Studies that run one after another may add budgets and strategies to one store.
        shared = study.header.problem if runs_here else study.header.definition
        if held.setdefault(study.files.url, shared) != shared:
            raise InputError(
                f"several studies of this sweep would share the store {study.files.url}. Leave `store` out, "
                "or put the swept keys into it, as in 'store=\"seed-${seed}.zarr\"'"
            )
    check_report(studies)
