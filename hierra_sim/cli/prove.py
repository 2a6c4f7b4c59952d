"""`hierra-sim prove`: write and check proofs of a store's solves, and put the checker beside them."""

import argparse
import itertools
import math
import re
import shlex
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .exits import COMPLETE, FAILURE, SHORTFALL, complain, say

if TYPE_CHECKING:
    from ..cluster.pool import Pool
    from ..proofs.sampling import StoredSolve
    from ..study.config.plan import Study

_SHOWN, _LOG_SECONDS = 20, 30.0
# Small proofs travel together.
_MOST_PER_TASK, _FEW_USERS = 32, 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "exit codes: 0 all are proved, 1 a claim is false, 2 bad input, 3 some are unproved"
    add = parser.add_argument
    add("store", metavar="STORE", help="a path or an fsspec URL")
    add(
        "keys",
        nargs="*",
        metavar="key=value",
        help="the cluster, as for a run: cluster=slurm, cluster.workers=8",
    )
    add("--sample", type=int, metavar="N", help="prove N solves, drawn at random (default: all)")
    add("--seed", type=int, default=0, help="of the sample (default: 0)")
    add("--out", type=Path, default=Path("proofs"), metavar="DIR", help="for the files (default: proofs)")
    add("--seconds", type=float, default=60.0, help="the cap on each proof (default: 60)")


def main(args: argparse.Namespace) -> int:
    from ..cluster.slurm.allocation import wait_for_driver
    from ..proofs import check
    from ..proofs.sampling import Sample, prove_stored
    from ..store.files import open_files, replacing
    from ..store.header import read_header
    from ..store.reader import Reader
    from ..study.config.keywords import config_from
    from ..study.config.plan import plan

    if (args.sample is not None and args.sample < 1) or args.seed < 0 or not 0 < args.seconds < math.inf:
        raise InputError("--sample and --seconds must be positive, and --seed must not be negative")
    for key in (key for key in args.keys if not key.lstrip("+").startswith(("cluster=", "cluster."))):
        raise InputError(f"prove takes only the keys of a cluster, not {key!r:.60}")
    # The default study stands in, so that the cluster's keys are read and checked as for a run.
    study = plan(*config_from(args.keys, {}))
    if study.config.cluster.is_spare_task():
        wait_for_driver()
        return COMPLETE
    study.config.cluster.check(study.memory)
    files = open_files(args.store)
    header = read_header(files)
    sample, out = Sample(Reader(files.url, header), args.sample, args.seed), args.out.expanduser()
    if not len(sample):
        raise InputError(f"{files.url} has no solve with a bound, and so nothing to prove")
    out.mkdir(parents=True, exist_ok=True)
    checker = out / "check.py"
    if checker.exists() and check.FORMAT[:-2].encode() not in checker.read_bytes():
        raise InputError(f"{checker} is not our checker, and was left as it is. Choose another --out")
    shutil.copyfile(check.__file__, checker)

    size = min(_MOST_PER_TASK if header.layout.users <= _FEW_USERS else 1, math.ceil(len(sample) / 16))
    solves, counts, told = iter(sample), Counter[str](), time.monotonic()
    sent, chunks = itertools.tee(iter(lambda: list(itertools.islice(solves, size)), []))
    with _workers(study, math.ceil(len(sample) / size)) as pool:
        for chunk, outcomes in zip(
            chunks, pool.results(partial(prove_stored, seconds=args.seconds), sent), strict=True
        ):
            for solve, (status, text, content) in zip(chunk, outcomes, strict=True):
                counts[status] += 1
                if content:
                    with replacing(str(out / _file_name(solve, header.labels))) as path:
                        Path(path).write_bytes(content)
                elif status == "false" or counts[status] <= _SHOWN:
                    say(f"{solve}: {status}: {text}")
            if time.monotonic() > told + _LOG_SECONDS:
                complain(f"{counts.total():,} of {len(sample):,} solves")
                told = time.monotonic()
    others = "".join(
        f"; {count:,} {status}" for status, count in sorted(counts.items()) if status != "proved"
    )
    say(f"Proved {counts['proved']:,} of {counts.total():,} solves{others}.")
    say(f"The store has {sample.available:,} solves with a bound.")
    say(f"To check them: python {shlex.quote(str(checker))} {shlex.quote(str(out))}/*.npz")
    return FAILURE if counts["false"] else COMPLETE if counts["proved"] == counts.total() else SHORTFALL


def _file_name(solve: "StoredSolve", labels: list[str]) -> str:
    """A label is the user's text, so only its letters and digits are used. Its number keeps two apart."""
    label = re.sub(r"[^A-Za-z0-9.]+", "_", solve.strategy.label)[:60]
    return f"{labels.index(solve.strategy.label)}-{label}-r{solve.realization}-P{solve.dbm!r}.npz"


@contextmanager
def _workers(study: "Study", tasks: int) -> Iterator["Pool"]:
    from ..study.driver.workers import SharedCluster

    with closing(SharedCluster([study], None, complain)) as cluster:
        pool = cluster.open(tasks)
        while not pool.workers:
            time.sleep(0.2)
            pool.check()
        yield pool
