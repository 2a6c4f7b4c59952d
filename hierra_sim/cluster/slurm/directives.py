"""The options that sbatch finds in a script, under their full names."""

import re
from collections.abc import Iterator
from itertools import takewhile

# The options of SLURM 22.05 to 24.11, each with its letter if it has one. These never take the next word.
_FLAGS = """
    contiguous exclusive get-user-env help/h hold/H ignore-pbs nice no-kill/k no-requeue oom-kill-step
    overcommit/O oversubscribe/s parsable propagate quiet/Q reboot requeue resv-ports spread-job stepmgr
    test-only usage use-min-nodes verbose/v version/V wait/W
"""
_WITH_VALUE = """
    account/A acctg-freq array/a autocomplete batch bb bbf begin/b chdir/D cluster cluster-constraint
    clusters/M comment constraint/C container container-id context core-spec/S cores-per-socket cpu-freq
    cpus-per-gpu cpus-per-task/c deadline delay-boot dependency/d distribution/m error/e exclude/x export
    export-file extra extra-node-info/B gid gpu-bind gpu-freq gpus/G gpus-per-node gpus-per-socket
    gpus-per-task gres gres-flags hint input/i job-name/J kill-on-invalid-dep licenses/L mail-type mail-user
    mcs-label mem mem-bind mem-per-cpu mem-per-gpu mincpus network nodefile/F nodelist/w nodes/N ntasks/n
    ntasks-per-core ntasks-per-gpu ntasks-per-node ntasks-per-socket ntasks-per-tres open-mode output/o
    partition/p power prefer priority profile qos/q reservation segment signal sockets-per-node switches
    tasks-per-node thread-spec threads-per-core time/t time-min tmp tres-bind tres-per-task uid
    wait-all-nodes wckey wrap
"""
_TAKES_VALUE = {
    entry.partition("/")[0]: table is _WITH_VALUE
    for table in (_FLAGS, _WITH_VALUE)
    for entry in table.split()
}
_BY_LETTER = {letter: name for name, letter in re.findall(r"(\S+)/(\w)", _FLAGS + _WITH_VALUE)}
_BLANKS = " \t\r\v\f"
MEMORY_OPTIONS = {"mem", "mem-per-cpu", "mem-per-gpu"}
# The options that are not the user's to set for a worker job, and why.
RESERVED = {
    name: reason
    for names, reason in {
        "job-name cluster clusters uid": "the run would lose its jobs",
        "output error": "the run would lose its jobs' logs; cluster.folder says where they go",
        "array nodes ntasks": "cluster.workers and cluster.workers_per_job give the number and size of jobs",
        "wait parsable quiet": "the run would not learn its jobs' numbers",
        "test-only wrap help usage version autocomplete": "no worker would start",
    }.items()
    for name in names.split()
}


def options_in(script: str) -> dict[str, str]:
    """Return how each option is spelt, as in {"job-name": "-J"}.

    What sbatch would reject is left for it to say.
    """
    head = takewhile(lambda line: line.lstrip(_BLANKS)[:1] in ("", "#"), script.split("\n"))
    directives = filter(None, (re.match(r"#(?:SBATCH|SLURM)(.*)", line) for line in head))
    # All lines make one command line, so a value may be on the line after its option.
    words = (word for directive in directives for word in _words(directive[1]))
    options = {}
    for word in words:
        if word.startswith("--"):
            spelling, has_value, _ = word.partition("=")
            name = _full_name(spelling[2:])
            options[name] = spelling
            if _TAKES_VALUE.get(name) and not has_value:
                next(words, None)
        elif word.startswith("-"):
            for end, letter in enumerate(word[1:], 2):
                name = _BY_LETTER.get(letter, letter)
                options[name] = f"-{letter}"
                if _TAKES_VALUE.get(name) and end == len(word):
                    next(words, None)
                # -k may have a value, but only in the same word.
                if _TAKES_VALUE.get(name) or letter == "k":
                    break
    return options


def quote(text: str) -> str:
    """Return one word of a directive."""
    if re.fullmatch(r"[\w@%+=:,./-]+", text, re.ASCII):
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _full_name(start: str) -> str:
    """Any start of a name will do that no other name has. A site's plugins may add options of their own."""
    names = [name for name in _TAKES_VALUE if name.startswith(start)]
    return names[0] if len(names) == 1 else start


def _words(line: str) -> Iterator[str]:
    """Unlike a shell, sbatch takes a backslash within any quotes, and stops at an empty word."""
    word, open_quote, escaped, begun = "", "", False, False
    for character in line:
        # Older versions end a word even at an escaped blank.
        if character in _BLANKS and not open_quote:
            if word:
                yield word
            elif begun:
                return
            word, escaped, begun = "", False, False
            continue
        begun = True
        if escaped:
            word, escaped = word + character, False
        elif character == "\\":
            escaped = True
        elif character == open_quote:
            open_quote = ""
        elif open_quote:
            word += character
        elif character in "\"'":
            open_quote = character
        elif character == "#":
            break
        else:
            word += character
    if word:
        yield word
