"""`hierra-sim run`: its arguments. Nothing heavy is imported until they are known."""

import argparse

from ..processes import start_fork_server, usable_cores
from ..study.worker import PRELOADED

_KEYS = """\
keys, with their defaults (`--cfg job` shows all of them):
  realizations=1000 seed=0     a larger count extends the store
  precision=null               0.01 stops once every mean throughput is known to ±1 %
  unservable=exclude           zero counts realizations that nobody can serve as 0
  power_dbm=-20:1:30           a number, a list, start:stop or start:step:stop
  omega=0.95                   a number or a list, such as [0.9,0.95]
  strategies=[tp,htee,gee]     also wmmse:starts@10, sca, tp:estimate, my_module.allocate, ...
  scenario=multicell           or rayleigh, d2d, cell_free, downlink, file, my_module.draw
  network.min_rate=0           also weights, mu, self_interference, p_static, bandwidth
  solver=fast                  or paper, plain; solver.rtol, solver.atol
  task.memory=256MB            also task.seconds, .nodes; the tile: .realizations, .powers
  report.x=null                also report.labels, .strategies, .budgets, .unit, .log, .out
  cluster=local                or slurm, allocation, remote; cluster.workers, ...
  store=null                   a path or URL; by default results/<scenario>-<hash>.zarr

What an earlier run has solved is not solved again.

exit codes: 0 complete, 1 failure, 2 bad input, 3 some solves stopped at a limit
or failed, 130 interrupted
"""
_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, _KEYS
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="the study's keys, or Hydra's")
    add(
        "-m",
        "--multirun",
        action="store_true",
        help="one study for each combination, as in scenario.users=2,4, and one report",
    )
    add("-c", "--cfg", choices=("job", "hydra", "all"), help="print the config, and run nothing")
    add("--resolve", action="store_true", help="with --cfg: resolve interpolations")
    add("-p", "--package", metavar="KEY", help="with --cfg: print only this part")
    add("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    add("-cn", "--config-name", metavar="FILE", help="start from the keys in this YAML file")
    add("-i", "--info", nargs="?", const="all", choices=_INFO, metavar="TOPIC", help="what Hydra knows")
    add("--job-script", action="store_true", help="print the script of cluster=slurm, and submit nothing")


def main(args: argparse.Namespace) -> int:
    if _probably_runs_here(args) and usable_cores() > 1:
        # A second core is idle while we read the keys. If no worker is needed, the server ends with us.
        start_fork_server(PRELOADED)
    from .launch import launch

    return launch(args)


def _probably_runs_here(args: argparse.Namespace) -> bool:
    if args.cfg or args.info or args.job_script or args.config_name:
        return False
    return all(
        key == "cluster=local" for key in args.overrides if key.startswith(("cluster=", "hydra/launcher"))
    )
