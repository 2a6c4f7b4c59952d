"""A site on one machine: a login host and two compute hosts on a bridge, with a real SLURM.

Each host, and the switch, has namespaces of its own. They have no names, so sites cannot collide, and they
last only while a pipe from this process is open. So nothing is left even after `kill -9`.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.cluster.tools import PATIENCE, ROOT, until
from tests.support import is_worker

PACKAGES = {
    "ip": "iproute2",
    "nft": "nftables",
    "faketime": "faketime",
    "mariadbd": "mariadb-server",
    "munged": "munge",
    "slurmdbd": "slurmdbd",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "sbatch": "slurm-client",
}
# Ranges that are set aside for examples. Nothing leads out of the namespaces.
ADDRESSES = {"login": "198.51.100.1", "node1": "198.51.100.11", "node2": "198.51.100.12"}
INTERFACES = {"login": "eno2", "node1": "ib0", "node2": "enp65s0"}
OUTWARD, GATEWAY = "192.0.2.10", "192.0.2.1"
DEBIAN = "127.0.1.1"
DAEMON_PORTS, SRUN_PORTS = "6817-6818", "60001-60200"

_SLURM_CONF = """\
ClusterName=site
SlurmctldHost=login({login})
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/local/spool
SlurmctldPidFile={folder}/local/slurmctld.pid
SlurmdPidFile={folder}/local/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n.log
SrunPortRange={srun_ports}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=5
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=16 RealMemory=64000
# A job goes to the emptier node.
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP LLN=YES
"""
_SLURMDBD_CONF = """\
DbdHost=login
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
PidFile={folder}/local/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
"""


def install():
    if missing := [package for command, package in PACKAGES.items() if not shutil.which(command)]:
        # Another test run may be installing too.
        apt = ["apt-get", "-qq", "-o", "DPkg::Lock::Timeout=600"]
        subprocess.run([*apt, "update"], check=False)
        env = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        subprocess.run([*apt, "install", "-y", "--no-install-recommends", *missing], env=env, check=True)


class Host:
    """Its own network, name, processes, /etc/hosts and `local` folder. Other files are shared."""

    def __init__(self, name, folder, env):
        self.name, self._env, self._started = name, env, []
        self._hosts = folder / f"{name}.hosts"
        # When the first process of a PID namespace ends, all others are killed.
        namespaces = "--net", "--uts", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"
        self._holder = subprocess.Popen(
            ["unshare", *namespaces, "bash", "-c", "echo; cat; exit"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._holder.stdout.readline(), "cannot make namespaces: run as root"
        self.pid = psutil.Process(self._holder.pid).children()[0].pid

    def configure(self, folder):
        # As Debian's installer leaves it.
        self.resolve_own_name_to(DEBIAN)
        self.run("hostname", self.name)
        self.run("mount", "--bind", self._hosts, "/etc/hosts")
        self.run("mount", "--bind", folder / "nsswitch.conf", "/etc/nsswitch.conf")
        for own in folder / "local", "/dev/shm":
            self.run("mount", "-t", "tmpfs", "local", own)
        self.run("ip", "link", "set", "lo", "up")

    def resolve_own_name_to(self, address):
        names = {"localhost": "127.0.0.1"} | ADDRESSES | {self.name: address}
        self._hosts.write_text("".join(f"{address} {name}\n" for name, address in names.items()))

    def _inside(self, command, cwd):
        enter = "nsenter", f"--target={self.pid}", "--net", "--uts", "--mount", "--pid"
        return [*enter, "env", f"--chdir={cwd}", *map(str, command)]

    def run(self, *command, cwd="/", input=""):
        options = {"env": self._env, "text": True, "timeout": PATIENCE, "capture_output": True}
        done = subprocess.run(self._inside(command, cwd), input=input, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def start(self, *command, log, cwd="/"):
        with open(log, "a") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            self._started.append(subprocess.Popen(self._inside(command, cwd), env=self._env, **streams))
        return self._started[-1]

    def processes(self, word):
        """Those that have `word` among their arguments."""
        found, ours = [], os.readlink(f"/proc/{self.pid}/ns/pid")
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.readlink(f"/proc/{process.pid}/ns/pid") == ours and word in process.cmdline():
                    found.append(process)
        return found

    def workers(self):
        found = []
        for process in self.processes("--multiprocessing-fork"):
            with suppress(psutil.Error):
                found += [process] * is_worker(process)
        return found

    def firewall(self, verdict, *open_ports):
        """Drop or reject the connections that come in from other hosts, but for those to `open_ports`."""
        rules = ["iif lo accept", "ct state established,related accept"]
        rules += [f"tcp dport {ports} accept" for ports in open_ports]
        chain = "\n".join(["type filter hook input priority 0", *rules, verdict])
        self.run("nft", "-f", "-", input=f"table ip firewall {{\nchain input {{\n{chain}\n}}\n}}\n")

    def power_off(self):
        self._holder.stdin.close()
        for process in self._started:
            process.wait(PATIENCE)
        self._holder.wait(PATIENCE)
        self._holder.stdout.close()


class Site:
    def __init__(self, folder, stack):
        self.folder = folder
        for name in ("local", "state"):
            (folder / name).mkdir()
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        env = {name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))}
        env |= {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "TMPDIR": str(folder / "local"),
            "PATH": os.pathsep.join([os.path.dirname(sys.executable), env["PATH"]]),
            "PYTHONPATH": str(ROOT),
        }
        self.hosts = {}
        for name in ("switch", *ADDRESSES):
            self.hosts[name] = host = Host(name, folder, env)
            stack.callback(host.power_off)
        self._switch = self.hosts.pop("switch")
        self.login, self.node1, self.node2 = self.hosts.values()
        self.nodes = self.node1, self.node2

    def wire(self):
        self._ip(self._switch, "link add bridge0 up type bridge")
        # The login host's first interface and its default route lead where no node can follow.
        self._cable("outward", self.login, "eno1", OUTWARD)
        self._ip(self.login, f"route add default via {GATEWAY}")
        for name, host in self.hosts.items():
            host.configure(self.folder)
            self._cable(name, host, INTERFACES[name], ADDRESSES[name])
            self.plug_in(host)

    def _cable(self, port, host, interface, address):
        # From outside the switch's PID namespace, where the host's number means nothing.
        link = f"link add {port} up type veth peer name {interface} netns {host.pid}"
        subprocess.run(["nsenter", f"--target={self._switch.pid}", "--net", "ip", *link.split()], check=True)
        self._ip(host, f"address add {address}/24 dev {interface}", f"link set {interface} up")

    @staticmethod
    def _ip(host, *commands):
        host.run("ip", "-batch", "-", input="\n".join(commands) + "\n")

    def plug_in(self, host):
        self._ip(self._switch, f"link set {host.name} master bridge0")

    def cut_off(self, host):
        """Its packets vanish, and nobody is told."""
        self._ip(self._switch, f"link set {host.name} nomaster")

    def start_slurm(self, settings):
        folder, log = self.folder, self.folder / "daemons.log"
        conf = _SLURM_CONF + "".join(f"{key}={value}\n" for key, value in settings.items())
        names = {"folder": folder, "login": ADDRESSES["login"], "srun_ports": SRUN_PORTS}
        (folder / "slurm.conf").write_text(conf.format(**names))
        self.login.run("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        # Forced, since pytest's folders are closed to other users.
        self.login.start("munged", "-F", "--force", f"--socket={folder}/munge.sock", *files, log=log)
        until((folder / "munge.sock").exists)
        if "AccountingStorageType" in settings:
            self._start_database(log)
        self.login.start("slurmctld", "-D", "-c", log=log)
        for node in self.nodes:
            node.start("slurmd", "-D", log=log)
        until(lambda: self.login.run("sinfo", "-h", "-o", "%D %t") == "2 idle")

    def _start_database(self, log):
        """SLURM keeps its limits in one."""
        folder, login = self.folder, self.login
        options = "--no-defaults", f"--datadir={folder}/local/database", "--user=root"
        login.run("mariadb-install-db", *options)
        access = "--bind-address=127.0.0.1", "--skip-grant-tables", f"--socket={folder}/local/database.sock"
        login.start("mariadbd", *options, *access, log=log)
        until(lambda: ":3306" in login.run("ss", "-Hltn"))
        (folder / "slurmdbd.conf").touch(0o600)
        (folder / "slurmdbd.conf").write_text(_SLURMDBD_CONF.format(folder=folder))
        login.start("slurmdbd", "-D", log=log)
        until(lambda: ":6819" in login.run("ss", "-Hltn"))
        login.run("sacctmgr", "-i", "add", "cluster", "site")

    def jobs(self, folder: Path):
        """The nodes of each job that was submitted from `folder`."""
        rows = [line.split("|") for line in self.login.run("squeue", "-h", "-o", "%i|%N|%Z").splitlines()]
        return {job: nodes for job, nodes, where in rows if Path(where) == folder}


@contextmanager
def open_site(folder, **slurm_conf):
    with ExitStack() as stack:
        site = Site(folder, stack)
        site.wire()
        site.start_slurm(slurm_conf)
        yield site
