"""One study, run on a site in each way, with an algorithm that says where it runs and can be held up."""

from typing import NamedTuple

from tests.cluster.tools import ROOT, until
from tests.support import assert_same_results

KEYS = (
    "realizations=40",
    "power_dbm=[0,23]",
    "task.realizations=1",
    "task.powers=2",
    "strategies=[tp,htee,gee,held.allocate]",
    "store=study.zarr",
)
COMMAND = "hierra-sim", "run", *KEYS
BOTH_NODES = "--nodes=2", "--ntasks=2"
KINDS = "slurm", "allocation", "remote"
DASK_PORT = 8786

_ALGORITHM = """\
import os, pathlib, socket, time

HERE = pathlib.Path(__file__).parent


def allocate(net):
    host = socket.gethostname()

    def note(event):
        with open(HERE / "calls", "a") as calls:
            calls.write(f"{event} {host} {os.getpid()} {net.gain[0, 0]} {time.time()}\\n")

    note("began")
    while (HERE / f"hold-{host}").exists():
        time.sleep(0.2)
    time.sleep((HERE / "slow").exists())
    note("ended")
    return net.p_max / 2
"""


def write_algorithm(folder):
    (folder / "held.py").write_text(_ALGORITHM)


class Call(NamedTuple):
    pid: int
    # It tells the realization.
    gain: float
    clock: float


class Run:
    """It begins held up on both nodes."""

    def __init__(self, site, name):
        self.site, self.name, self.folder = site, name, site.folder / name
        self.folder.mkdir()
        self.store, self._log = self.folder / "study.zarr", self.folder / "output"
        self._log.touch()
        write_algorithm(self.folder)
        self.hold(*site.nodes)

    def start(self, *command):
        self.process = self.site.login.start(*command, cwd=self.folder, log=self._log)
        return self

    def slurm(self, *keys, env=()):
        return self.start("env", *env, *COMMAND, "cluster=slurm", "cluster.workers=2", *keys)

    def sbatch(self, *words, env=()):
        return self.start(
            "env", *env, "sbatch", "--wait", f"--output={self._log}", "--open-mode=append", *words
        )

    def allocation(self, *keys, env=()):
        return self.sbatch(*BOTH_NODES, ROOT / "jobs/paper.sbatch", *KEYS, *keys, env=env)

    def salloc(self, *keys, env=()):
        return self.start("env", *env, "salloc", *BOTH_NODES, *COMMAND, "cluster=allocation", *keys)

    def remote(self, *, env=(), workers=True):
        """Dask's own commands: the scheduler on the login host, and a worker on each node."""
        self._env, log = env, self.folder / "scheduler.log"
        scheduler = ROOT / "docker/scheduler.sh", "cluster.pem", f"--port={DASK_PORT}"
        self.site.login.start("env", *env, *scheduler, cwd=self.folder, log=log)
        until(lambda: "Scheduler at" in log.read_text())
        self.dask_workers = {node: self.dask_worker(node) for node in self.site.nodes if workers}
        tls = [f"cluster.tls_{part}=cluster.pem" for part in ("ca_file", "cert", "key")]
        return self.start(
            "env", *env, *COMMAND, "cluster=remote", f"cluster.address=tls://login:{DASK_PORT}", *tls
        )

    def dask_worker(self, node, *prefix):
        tls = [f"--tls-{part}=cluster.pem" for part in ("ca-file", "cert", "key")]
        command = "dask", "worker", f"tls://login:{DASK_PORT}", "--nthreads=1", "--no-nanny", "--no-dashboard"
        log = self.folder / f"{node.name}.log"
        return node.start("env", *self._env, *prefix, *command, *tls, cwd=self.folder, log=log)

    def hold(self, *nodes):
        for node in nodes:
            (self.folder / f"hold-{node.name}").touch()

    def release(self, *nodes):
        for node in nodes or self.site.nodes:
            (self.folder / f"hold-{node.name}").unlink(missing_ok=True)

    def calls(self, event, node):
        file = self.folder / "calls"
        rows = map(str.split, file.read_text().split("\n")[:-1] if file.exists() else ())
        return [Call(int(r[2]), float(r[3]), float(r[4])) for r in rows if r[:2] == [event, node.name]]

    @property
    def output(self):
        return self._log.read_text()

    def wait(self, condition):
        """Fails at once if the run ends first."""
        try:
            until(lambda: condition() or self.process.poll() is not None)
        except AssertionError as error:
            error.add_note(f"{self.name}: {self.output}")
            raise
        assert condition(), f"{self.name}: {self.output}"

    def wait_for_both_nodes(self):
        self.wait(lambda: all(self.calls("began", node) for node in self.site.nodes))

    def finish(self, code=0):
        self.wait(lambda: self.process.poll() is not None)
        assert self.process.returncode == code, f"{self.name}: {self.output}"
        assert "Traceback" not in self.output
        return self.output

    def assert_gives(self, store):
        self.release()
        self.finish()
        assert_same_results(self.store, store)


def start_each_kind(site):
    """Side by side, which saves waiting three times."""
    runs = [getattr(Run(site, kind), kind)() for kind in KINDS]
    for run in runs:
        run.wait_for_both_nodes()
    return runs
