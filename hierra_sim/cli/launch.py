"""Do what `hierra-sim run` was asked: show something, run one study, or sweep."""

import argparse

from hydra import version
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from ..channels.own import model_processes
from ..errors import InputError
from ..study.config.compose import Composer, explained, overrides_of, to_study_config
from ..study.config.plan import plan
from .exits import COMPLETE
from .study import check_report, run_study
from .sweep import sweep


@model_processes()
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
    check_report([study])
    return run_study(study).code


def _compose(composer: Composer, args: argparse.Namespace) -> DictConfig:
    if args.multirun or "hydra.mode=MULTIRUN" in args.overrides:
        return composer.compose(args.overrides, RunMode.MULTIRUN)
    return composer.compose(args.overrides)
