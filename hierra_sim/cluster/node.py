"""The workers of one SLURM job or task: `node WORKERS [CREDENTIALS_FILE]`.

A worker that dies is replaced on the spot, which costs no second wait in the queue.
"""

import os
import signal
import sys
import threading
from dataclasses import replace
from pathlib import Path

from .credentials import Credentials
from .supervisor import GRACE_SECONDS, READY, Supervisor, WorkerProcess


def main(workers: str, credentials_file: str | None = None) -> str | None:
    """With a file, run all `workers`. Without one, we are a task of srun, and run our share of them."""
    count = int(workers)
    if credentials_file:
        credentials = Path(credentials_file).read_bytes()
    else:
        credentials = sys.stdin.buffer.readline()
        count = len(range(int(os.environ["SLURM_PROCID"]), count, int(os.environ["SLURM_NTASKS"])))
        if not (count and credentials):
            return None
        threading.Thread(target=_exit_at_end_of_input, daemon=True).start()

    terminated = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: terminated.set())
    # The workers are spawned. SLURM's SIGTERM would end a fork server before they have signed off.
    with Supervisor(WorkerProcess, count, GRACE_SECONDS) as supervisor:
        supervisor.send_credentials(credentials)
        joined = False
        while not supervisor.failure and not terminated.wait(0.2):
            if not joined and supervisor.ready.is_set():
                joined = True
                supervisor.send_credentials(replace(Credentials.parse(credentials), rejoining=True).line())
                # Only now, or the driver would start a hopeless srun again and again.
                if not credentials_file:
                    os.write(1, READY + b"\n")
    return supervisor.failure and f"A worker {supervisor.failure}."


def _exit_at_end_of_input() -> None:
    while os.read(0, 4096):
        pass
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
