"""pyproject.toml declares what the package imports, and one module holds what numba may change."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
TREES = {path: ast.parse(path.read_bytes()) for path in (ROOT / "hierra_sim").rglob("*.py")}
INTERNALS = ROOT / "hierra_sim/solvers/kernels/runtime/numba_internals.py"
PUBLIC_NUMBA = re.compile(r"numba(\.(__version__|config|int64|njit|(extending|types)(\.[a-zA-Z]\w*)*))?")


def imported_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def private_numba_names(path):
    """Names from numba's inner modules. Beside those that compile, also any `other._name`."""
    tree = TREES[path]
    names = {name for name in imported_names(tree) if name.partition(".")[0] == "numba"}
    compiles = bool(names) or INTERNALS.parents[1] in path.parents
    for node in ast.walk(tree):
        if compiles and isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if owner == "numba" or (re.match("_[^_]", node.attr) and owner != "self"):
                names.add(f"{owner}.{node.attr}")
    return {name for name in names if not PUBLIC_NUMBA.fullmatch(name)}


def test_the_dependencies_are_what_the_package_imports():
    modules = {name.partition(".")[0] for tree in TREES.values() for name in imported_names(tree)}
    providers = packages_distributions()
    imported = {providers.get(module, [module])[0] for module in modules - sys.stdlib_module_names}
    declared = {Requirement(text).name for text in PROJECT["dependencies"]}
    assert set(map(canonicalize_name, imported)) == set(map(canonicalize_name, declared))


def test_only_one_module_uses_numbas_private_names():
    found = {path: names for path in TREES if (names := private_numba_names(path))}
    assert {"numba.core.compiler", "self._dispatcher._cache"} <= found.pop(INTERNALS)
    assert found == {}
