"""Dask's own scheduler and workers, started as docker/compose.yaml starts them."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import psutil
import yaml

from hierra_sim.cluster.remote import RemoteCluster
from tests.cluster.tools import ROOT, until

SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]


class Compose:
    """The compose file's commands, on loopback and with `home` in place of the volume."""

    def __init__(self, home):
        self.home, self.address = home, "127.0.0.1"
        self.pem = str(home / "cluster.pem")

    def command(self, service):
        words = [*SERVICES[service]["entrypoint"], *SERVICES[service].get("command", [])]
        own = {"hierra-scheduler": str(ROOT / "docker/scheduler.sh"), "scheduler": "127.0.0.1", "8786": "0"}
        words = [own.get(word, word).replace("/tls/cluster.pem", self.pem) for word in words]
        return [word.replace("tls://scheduler:8786", self.address) for word in words]

    @contextmanager
    def service(self, name, *options, **env):
        path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
        command = [*self.command(name), *options]
        with subprocess.Popen(command, cwd=self.home, env=os.environ | {"PATH": path} | env) as process:
            try:
                yield process
            finally:
                if process.poll() is None:
                    for each in [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]:
                        each.kill()

    def worker(self, **env):
        return self.service("worker", "--host=127.0.0.1", "--no-nanny", **env)

    @contextmanager
    def up(self):
        file = self.home / "scheduler.json"
        with self.service("scheduler", f"--scheduler-file={file}") as self.scheduler:
            until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.keys = self.command("run")[2:]
            self.config = RemoteCluster("remote", self.address, self.pem, self.pem, self.pem)
            with self.worker():
                yield self
