"""Do what `hierra-sim run` was asked: show something, run one study, or sweep with Hydra's launcher."""

import argparse
import math
import re
import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from hydra import version
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict

from ..cluster.slurm.allocation import wait_for_driver
from ..cluster.slurm.cleanup import cancel_jobs_at_exit, new_job_name
from ..errors import InputError, RunFailed
from ..status import Status
from ..store.writer import inspect
from ..study.config.compose import Composer, explained, overrides_of, to_study_config
from ..study.config.plan import Study, plan
from ..study.config.schema import register
from .exits import COMPLETE, INTERRUPTED, MEANINGS, SHORTFALL, complain, guarded, say, worst
from .report import show_report


def launch(args: argparse.Namespace) -> int:
    if sum(map(bool, (args.multirun, args.cfg, args.info, args.job_script))) > 1:
        raise InputError("choose one of --multirun, --cfg, --info and --job-script")
    if (args.resolve or args.package) and not args.cfg:
        raise InputError("--resolve and --package go with --cfg")
    version.setbase("1.3")
    composer = Composer(args.config_dir, args.config_name)
    hydra = Hydra("hierra-sim", composer.loader)
    config = _compose(composer, args)
    if args.cfg or args.info:
        with explained():
            if args.cfg:
                hydra.show_cfg(composer.name, overrides_of(config), args.cfg, args.package, args.resolve)
            else:
                hydra.show_info(args.info, composer.name, overrides_of(config))
        return COMPLETE
    if args.multirun or (config.hydra.mode == RunMode.MULTIRUN and not args.job_script):
        return sweep(hydra, composer, config)
    HydraConfig.instance().set_config(config)
    study = plan(to_study_config(config))
    if args.job_script:
        print(study.config.cluster.job_script(study.memory).rstrip("\n"))
        return COMPLETE
    return run_study(study).code


def _compose(composer: Composer, args: argparse.Namespace) -> DictConfig:
    if args.multirun or "hydra.mode=MULTIRUN" in args.overrides:
        return composer.compose(args.overrides, RunMode.MULTIRUN)
    return composer.compose(args.overrides)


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


MOST_STUDIES = 10_000


def sweep(hydra: Hydra, composer: Composer, config: DictConfig) -> int:
    _check_jobs(composer, config)
    try:
        with _leaving_no_jobs(config) as naming:
            batches = hydra.multirun(composer.name, run_job, [*overrides_of(config), *naming])
    except Exception as error:
        # Such as a job that SLURM refused, or killed before it could return anything.
        if type(error).__module__.startswith(("submitit", "hydra")):
            raise RunFailed(f"Hydra's launcher failed: {error}") from None
        raise
    jobs = [job for batch in batches or () for job in batch]
    say(f"\n{len(jobs)} studies:")
    for job in jobs:
        keys = " ".join(override for override in job.overrides if _varies(override, jobs))
        say(f"  {keys}: {MEANINGS[job.return_value.code]}, {job.return_value.store}")
    results = [job.return_value for job in jobs]
    if stores := dict.fromkeys(result.store for result in results if result.code in (COMPLETE, SHORTFALL)):
        say(f"To see them together: hierra-sim report {shlex.join(stores)}")
    return worst(result.code for result in results)


def run_job(config: DictConfig) -> StudyResult:
    """Run one study, here or in a process of the launcher's.

    Its exit code is returned, so the others go on.
    """
    register()
    store = "no store"

    def run() -> int:
        nonlocal store
        study = plan(to_study_config(config))
        store = study.files.url
        code, store = run_study(study)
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


def _varies(override: str, jobs: list[Any]) -> bool:
    return len(jobs) == 1 or not all(override in job.overrides for job in jobs)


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


def _check_jobs(composer: Composer, config: DictConfig) -> None:
    """Refuse the whole sweep if one of its studies is bad, before Hydra writes or submits anything."""
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError("only Hydra's basic sweeper is supported: a study returns nothing to optimise")
    jobs = _split(composer, config)
    runs_here = config.hydra.launcher._target_.endswith(".BasicLauncher")
    definitions: dict[str, dict] = {}
    for number, overrides in enumerate(jobs):
        with explained():
            job = composer.loader.load_sweep_config(config, list(overrides))
        with open_dict(job):
            job.hydra.job.id = job.hydra.job.num = number
        HydraConfig.instance().set_config(job)
        study = plan(to_study_config(job))
        inspect(study.files, study.header)
        # Elsewhere a job has other surroundings, such as the allocation that it needs.
        if runs_here:
            study.config.cluster.check(study.memory)
        if definitions.setdefault(study.files.url, study.header.definition) != study.header.definition:
            raise InputError(
                f"several studies of this sweep would share the store {study.files.url}. Leave `store` out, "
                "or put the swept keys into it, as in 'store=\"seed-${seed}.zarr\"'"
            )
