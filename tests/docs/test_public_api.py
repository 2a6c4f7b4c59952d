"""Each public name has a docstring that is enough to call it, an example that runs, and a type."""

import ast
import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Unpack, get_args, get_origin

import pytest
from numpydoc.docscrape import NumpyDocString

import hierra_sim as hs

ROOT = Path(__file__).parents[2]
NAMES = [
    *hs.__all__,
    *(
        f"{name}.{member}"
        for name in hs.__all__
        if inspect.isclass(getattr(hs, name))
        for member, value in vars(getattr(hs, name)).items()
        if inspect.isfunction(value) and not member.startswith("_")
    ),
]


def public(name):
    first, _, member = name.partition(".")
    return getattr(getattr(hs, first), member) if member else getattr(hs, first)


def arguments(function):
    for name, parameter in inspect.signature(function).parameters.items():
        if get_origin(parameter.annotation) is Unpack:
            yield from get_args(parameter.annotation)[0].__annotations__
        elif name != "self" and not name.startswith("_"):
            yield name


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_describes_every_argument_and_the_result(name):
    thing = public(name)
    sections = NumpyDocString(inspect.getdoc(thing) or "")
    assert sections["Summary"] and any(line.startswith(">>> ") for line in sections["Examples"])
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    entries = [*sections["Parameters"], *sections["Other Parameters"], *sections["Attributes"]]
    described = {word for entry in entries if entry.desc for word in re.findall(r"\w+", entry.name)}
    assert set(arguments(thing)) <= described
    assert inspect.isclass(thing) or sections["Returns"]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, folder):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public(name)), {}, name, None, 0)
    example.globs["__name__"] = "__main__"
    output = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=output.append)
    assert result.attempted and not result.failed, "".join(output)


def test_type_checkers_and_the_reference_see_the_names_that_python_does():
    tree = ast.parse(Path(hs.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level]
    assert {alias.asname: node.module for node in imports for alias in node.names} == hs._MODULES
    listed = re.findall(r"^::: hierra_sim\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(hs.__all__)


@pytest.mark.slow
def test_mypy_sees_real_signatures_as_in_an_installed_package(tmp_path):
    lines = ["import hierra_sim as hs", "hs.htee('a network')", "hs.htea"]
    lines += [f"reveal_type(hs.{name})" for name in hs.__all__]
    (tmp_path / "user.py").write_text("\n".join(lines))
    # On Python's path and not on mypy's, a package is read only if it has py.typed.
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--cache-dir", ROOT / ".mypy_cache/user", "user.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(hs.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    errors = re.findall(r"user.py:(\d+): error: .*\[([\w-]+)\]$", done.stdout, re.MULTILINE)
    assert errors == [("2", "arg-type"), ("3", "attr-defined")], done.stdout + done.stderr
    revealed = re.findall(r'Revealed type is "(.*)"', done.stdout)
    assert len(revealed) == len(hs.__all__) and all(t.startswith(("def ", "Overload(")) for t in revealed)
