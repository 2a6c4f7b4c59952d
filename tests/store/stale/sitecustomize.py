"""With this folder on PYTHONPATH, a process gets ESTALE at its first try of each thing in a store.

It logs each beside the store, which STALE_STORE names.
"""

import errno
import os
import sys

STORE = os.environ["STALE_STORE"]
seen = set()


def fail_once(event, args):
    if event not in ("open", "stat", "os.rename", "os.remove", "os.listdir", "os.mkdir"):
        return
    path = str(args[event == "os.rename"])
    if not path.startswith(STORE + "/"):
        return
    if path.endswith(".partial"):
        # No other client replaces these, but their folder's handle can go stale. Each has a new name.
        if event != "open" or args[1] != "w":
            return
        path = os.path.dirname(path)
    if (key := (os.getpid(), event, path)) not in seen:
        seen.add(key)
        with open(f"{STORE}.log", "a") as log:
            print(event, path.removeprefix(STORE), file=log)
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), path)


def stat(path, *args, real=os.stat, **options):
    if "/c." in str(path):
        fail_once("stat", [path])
    return real(path, *args, **options)


sys.addaudithook(fail_once)
os.stat = stat
