"""Do what `hierra-sim run` was asked: show something, run one study, or sweep."""

import argparse
from collections.abc import Iterator
from contextlib import closing, contextmanager

from hydra import version
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from ..cluster import check_cluster, is_spare_task, job_script
from ..errors import InputError
from ..study.config.compose import Composer, to_study_config
from ..study.config.config_errors import explained
from ..study.config.plan import Study, plan
from .exits import COMPLETE, SHORTFALL, complain, say


def launch(args: argparse.Namespace) -> int:
    if sum(map(bool, (args.multirun, args.cfg, args.info, args.job_script))) > 1:
        raise InputError("choose one of --multirun, --cfg, --info and --job-script")
    if (args.resolve or args.package) and not args.cfg:
        raise InputError("--resolve and --package go with --cfg")
    version.setbase("1.3")
    composer = Composer(args.config_dir or ("." if args.config_name else None), args.config_name)
    hydra = Hydra("hierra-sim", composer.loader)
    config = _compose(composer, args)
    if args.cfg or args.info:
        with explained():
            if args.cfg:
                hydra.show_cfg(composer.name, args.overrides, args.cfg, args.package, args.resolve)
            else:
                hydra.show_info(args.info, composer.name, args.overrides)
        return COMPLETE
    if args.multirun or (config.hydra.mode == RunMode.MULTIRUN and not args.job_script):
        from .sweep import sweep

        return sweep(hydra, composer, config, args.overrides)
    HydraConfig.instance().set_config(config)
    study = plan(to_study_config(config))
    if args.job_script:
        print(job_script(study.config.cluster, study.memory).rstrip("\n"))
        return COMPLETE
    return run_study(study)


def _compose(composer: Composer, args: argparse.Namespace) -> DictConfig:
    if args.multirun or "hydra.mode=MULTIRUN" in args.overrides:
        return composer.compose(args.overrides, RunMode.MULTIRUN)
    return composer.compose(args.overrides)


def run_study(study: Study) -> int:
    from ..study.driver.execute import execute
    from ..study.driver.shortfalls import shortfalls
    from .progress import ProgressDisplay
    from .report import show_report

    if is_spare_task(study.config.cluster):
        return COMPLETE
    check_cluster(study.config.cluster, study.memory)
    with _resumable(study), closing(ProgressDisplay()) as display:
        inventory = execute(study, display)
    try:
        show_report([study.files.url], None)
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
