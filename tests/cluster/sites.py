"""A SLURM of the test's own, with a site's rules, and with a controller that the test may stop."""

import os
import shlex
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager

from tests.cluster.tools import PATIENCE, ROOT, alive, until

SCRIPT = ROOT / ".ci/slurm-local.sh"
# The controller runs the rule anew for each job, so a test can change it.
# Jobs are counted by its files, as the plugin's own list, slurm.jobs, misses the latest.
_PLUGIN = """
function slurm_job_submit(job)
    local log = io.open("{home}/jobs.log")
    local ended = log:read("*a")
    log:close()
    local queued, scripts = 0, io.popen("find {home}/state -name script")
    for number in scripts:read("*a"):gmatch("job%.(%d+)/script") do
        if not ended:find("JobId=" .. number .. " ") then queued = queued + 1 end
    end
    scripts:close()
    local text, code = assert(loadfile("{home}/rule.lua"))(job, queued)
    if not text then return slurm.SUCCESS end
    slurm.log_user(text)
    return code or slurm.ERROR
end
function slurm_job_modify() return slurm.SUCCESS end
"""


def free_ports():
    """The first of two in a row."""
    for port in range(int(os.environ.get("SLURM_LOCAL_PORT", 16817)) + 10, 65535, 2):
        with socket.socket() as first, socket.socket() as second:
            try:
                first.bind(("127.0.0.1", port))
                second.bind(("127.0.0.1", port + 1))
            except OSError:
                continue
            return port


class Site:
    def __init__(self, home, monkeypatch):
        self.home, self._monkeypatch = home, monkeypatch

    def start(self, *settings):
        self.rule("")
        (self.home / "job_submit.lua").write_text(_PLUGIN.format(home=self.home))
        (self.home / "site.conf").write_text("\n".join(["JobSubmitPlugins=lua", *settings, ""]))
        self.script("start", SLURM_LOCAL_PORT=str(free_ports())).check_returncode()
        self._monkeypatch.setenv("SLURM_CONF", str(self.home / "slurm.conf"))

    def script(self, verb, **env):
        return subprocess.run([SCRIPT, verb, self.home], env=os.environ | env, timeout=PATIENCE)

    def rule(self, lua):
        """It sees `job` and the number `queued`, and returns a text and perhaps a code to refuse the job."""
        (self.home / "new.lua").write_text(f"local job, queued = ...\n{lua}\n")
        (self.home / "new.lua").replace(self.home / "rule.lua")

    def limit_jobs(self, count):
        """Refuse in the words that a QOS's limit has, which would need a database."""
        refusal = '"QOSMaxSubmitJobPerUserLimit", slurm.ESLURM_ACCOUNTING_POLICY'
        self.rule(f"if queued >= {count} then return {refusal} end")

    def pid(self, daemon):
        return int((self.home / f"{daemon}.pid").read_text())

    @contextmanager
    def controller_frozen(self):
        """It still gets requests, and serves them afterwards, as one that is overloaded does."""
        pid = self.pid("slurmctld")
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    @contextmanager
    def controller_down(self):
        pid = self.pid("slurmctld")
        os.kill(pid, signal.SIGTERM)
        until(lambda: not alive(pid))
        try:
            yield
        finally:
            subprocess.run(["slurmctld"], check=True)
            until(lambda: not subprocess.run(["sinfo"], capture_output=True).returncode)


class Wrappers:
    """Scripts in front of real commands. They note each call, and may run a line of shell first."""

    def __init__(self, home, monkeypatch):
        self._home, self._path = home, os.environ["PATH"]
        monkeypatch.setenv("PATH", str(home), prepend=os.pathsep)

    def wrap(self, command, line=""):
        real, log = shutil.which(command, path=self._path), self._home / f"{command}.calls"
        log.touch()
        new = self._home / "new"
        note = f'echo "$(date +%s.%N) $*" >>{shlex.quote(str(log))}'
        new.write_text(f'#!/bin/bash\nreal={real}\n{note}\n{line}\nexec $real "$@"\n')
        new.chmod(0o755)
        new.replace(self._home / command)

    def calls(self, command):
        """The time and the arguments of each."""
        lines = (self._home / f"{command}.calls").read_text().splitlines()
        return [(float(when), arguments) for when, *arguments in map(str.split, lines)]
