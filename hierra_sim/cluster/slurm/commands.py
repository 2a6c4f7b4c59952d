"""Call SLURM's commands, unswayed by the user's variables and never for long."""

import os
import re
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from subprocess import PIPE

from .directives import MEMORY_OPTIONS, RESERVED, options_in

# With --me, the controller sends one user's jobs. Most other filters are applied to everybody's, by squeue.
SQUEUE = ("squeue", "--me", "--all", "--noheader")
TIMEOUT_SECONDS = 60
# Of SLURM_*, these say how to reach the controller. In a job, the others describe that job.
_SITE_VARIABLE = re.compile(r"SLURM_(CONF|CONF_SERVER|CLUSTERS|JWT|SACK_\w+)")
# Where an option's variable is not simply named after it.
_VARIABLES = {
    "array": "ARRAY_INX",
    "bb": "BURST_BUFFER",
    "cpu-freq": "CPU_FREQ_REQ",
    "mem": "MEM_PER_NODE",
    "switches": "REQ_SWITCH",
    "time": "TIMELIMIT",
}


class CommandFailed(Exception):
    """The text is what the command said."""


def environment(script: str = "") -> dict[str, str]:
    """Ours, without what would hide our jobs, overrule `script`, or pass one job's settings on to another."""
    options = {*options_in(script), *RESERVED, "requeue"}
    if options & MEMORY_OPTIONS:
        options |= MEMORY_OPTIONS
    overruling = {"SBATCH_" + _VARIABLES.get(name, name.upper().replace("-", "_")) for name in options}
    prefixes = (
        "SQUEUE_",
        "SCANCEL_",
        "SINFO_",
        *(["SLURM_", "SRUN_"] if "SLURM_JOB_ID" in os.environ else []),
    )
    return {
        name: value
        for name, value in os.environ.items()
        if _SITE_VARIABLE.fullmatch(name) or not (name in overruling or name.startswith(prefixes))
    }


def run(command: Sequence[str], script: str = "") -> str:
    """Return the command's output. `script` is its input."""
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(script),
            capture_output=True,
            env=environment(script),
            timeout=TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _no_answer(command, error) from None
    return _output(command, done.returncode, done.stdout, done.stderr)


async def run_async(command: Sequence[str], script: str = "") -> str:
    """Return the command's output. `script` is its input. If the call is cancelled, the command is killed."""
    import asyncio

    try:
        process = await asyncio.create_subprocess_exec(
            *command, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=environment(script), start_new_session=True
        )
    except OSError as error:
        raise _no_answer(command, error) from None
    assert process.stdin and process.stdout and process.stderr
    process.stdin.write(os.fsencode(script))
    process.stdin.close()
    output, errors = asyncio.ensure_future(process.stdout.read()), b""
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            while more := await process.stderr.read(4096):
                errors += more
                # With a full queue, sbatch would go on for two minutes, perhaps beyond the end of the run.
                if b"sleeping and retrying" in errors:
                    return _output(command, 1, b"", errors.replace(b", sleeping and retrying", b""))
            return _output(command, await process.wait(), await output, errors)
    except TimeoutError as error:
        raise _no_answer(command, error) from None
    finally:
        # The group, since a site's command may be a script around SLURM's.
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        await asyncio.wait([output, asyncio.ensure_future(process.wait())], timeout=1)


def _output(command: Sequence[str], code: int, output: bytes, errors: bytes) -> str:
    if code:
        # Some sites' sbatch gives its reasons on standard output.
        said = b"\n".join(filter(None, [output.strip(), errors.strip()])).decode(errors="replace")
        raise CommandFailed(said or f"{command[0]} exited with code {code}")
    return output.decode(errors="replace")


def _no_answer(command: Sequence[str], error: Exception) -> CommandFailed:
    if isinstance(error, TimeoutError | subprocess.TimeoutExpired):
        return CommandFailed(f"{command[0]} timed out after {TIMEOUT_SECONDS} s")
    return CommandFailed(f"{command[0]} could not be started: {error}")
