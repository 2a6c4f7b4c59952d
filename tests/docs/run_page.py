"""Run a page's examples in the working folder, from top to bottom: `python run_page.py PAGE LANGUAGE...`.

Python blocks share one namespace. One whose first line is `# NAME.py` is saved under that name instead.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path


def blocks(page):
    """The language and code of each fenced block. Blank lines in front keep the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL):
        yield match[1], "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])


def run(page, languages):
    # As for a script in the working folder.
    sys.path.append(os.getcwd())
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language not in languages:
            continue
        if language == "bash":
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
        elif name := re.match(r"\n*# (\w+\.py)\n", code):
            Path(name[1]).write_text(code, encoding="utf-8")
        else:
            exec(compile(code, page, "exec"), namespace)


if __name__ == "__main__":
    run(Path(sys.argv[1]), sys.argv[2:])
