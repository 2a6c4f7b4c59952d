"""With this folder on PYTHONPATH, a run's processes log each change to a store, and die at chosen ones.

KILL_PLAN holds the store, the log's prefix, and for "driver" and "worker" a map from the number of a change,
counted over all processes of that role, to the role that is sent SIGKILL just before it.
"""

import json
import os
import signal
import sys
import threading

PLAN = json.loads(os.environ["KILL_PLAN"])
DRIVER = int(os.environ.setdefault("KILL_DRIVER", str(os.getpid())))
ROLE = "driver" if os.getpid() == DRIVER else "worker"
WIDTH = 128
# Else two threads of one process could use up two kills for one death. By process, since they fork.
LOCKS = {}


def before(event, args):
    if event not in ("os.rename", "os.remove", "os.mkdir"):
        return
    path = str(args[event == "os.rename"])
    if path.startswith(PLAN["store"]):
        with LOCKS.setdefault(os.getpid(), threading.Lock()):
            log_or_die(event, path)


def log_or_die(event, path):
    with open(f"{PLAN['log']}.{ROLE}", "ab", buffering=0) as log:
        log.write(f"{event} {path.removeprefix(PLAN['store'])}".ljust(WIDTH - 1).encode() + b"\n")
        number = log.tell() // WIDTH
    if victim := PLAN.get(ROLE, {}).get(str(number)):
        with open(f"{PLAN['log']}.kills", "a") as kills:
            print(victim, os.getpid(), file=kills)
        os.kill(DRIVER if victim == "driver" else os.getpid(), signal.SIGKILL)


sys.addaudithook(before)
