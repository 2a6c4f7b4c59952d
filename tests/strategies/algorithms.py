"""Users' modules as text. Each defines `allocate`, whose answer depends on the 0.25 in it."""

ALGORITHMS = {
    "constant": "def allocate(net): return 0.25 * net.p_max",
    "global": "import numpy as np\nSHARE = 0.25\ndef allocate(net): return np.minimum(SHARE, net.p_max)",
    "array": "import numpy as np\nW = np.full((2, 2), 0.25)\ndef allocate(net): return W @ net.p_max",
    "dict": "C = {'a': [0.25, 1], 'b': None}\ndef allocate(net): return C['a'][0] * net.p_max",
    "helper": "def share(s=0.25): return s\ndef allocate(net): return [share() * p for p in net.p_max]",
    "closure": "def make(s): return lambda net: s * net.p_max\nallocate = make(0.25)",
    "partial": "from functools import partial\ndef f(net, s): return s\nallocate = partial(f, s=0.25)",
    "dataclass": """
from dataclasses import dataclass
@dataclass
class Settings:
    share: float = 0.5
S = Settings(0.25)
def allocate(net): return S.share * net.p_max""",
    "method": """
class Model:
    def __init__(self, s): self.s = s
    def predict(self, net): return self.s * net.p_max
allocate = Model(0.25).predict""",
    "cached": """
import functools
@functools.cache
def share(): return 0.25
def allocate(net): return share() * net.p_max""",
    "decorated": """
import functools
def halved(f):
    @functools.wraps(f)
    def wrapper(net): return f(net) / 2
    return wrapper
@halved
def allocate(net): return 0.25 * net.p_max""",
    "logger": """
import logging
log = logging.getLogger(__name__)
def allocate(net):
    log.info("called")
    return 0.25 * net.p_max""",
    "solver": "import hierra_sim as hs\ndef allocate(net): return hs.htee(net, 0.25)",
    "scipy": """
from math import sqrt
from scipy.optimize import minimize
from scipy.special import expit
def allocate(net): return expit(minimize(sum, net.p_max).x) * sqrt(0.25)""",
    "numba": """
import numba
@numba.njit
def scale(p): return 0.25 * p
def allocate(net): return scale(net.p_max)""",
}

# By what `S` is made of, and how the function reads it.
_SETTINGS = {
    "namespace": ("import argparse; S = argparse.Namespace(share=0.25)", "S.share"),
    "whole namespace": ("import types; S = types.SimpleNamespace(share=0.25)", "vars(S)['share']"),
    "hydra": ("from omegaconf import OmegaConf as O; S = O.create({'a': {'share': 0.25}})", "S.a.share"),
    "interpolation": (
        "from omegaconf import OmegaConf as O; S = O.create({'a': '${b}', 'b': 0.25})",
        "S['a']",
    ),
    "class attribute": ("class S: share = 0.25", "S.share"),
    "base class": ("class B:\n def f(self): return 0.25\nclass C(B): pass\nS = C()", "S.f()"),
    "property": ("class C:\n @property\n def share(self): return 0.25\nS = C()", "S.share"),
    "static method": ("class S:\n @staticmethod\n def f(): return 0.25", "S.f()"),
    "slots": ("class C: __slots__ = ['share']\nS = C(); S.share = 0.25", "S.share"),
    "enum": ("import enum\nclass S(enum.Enum): A = 0.25", "S.A.value"),
    "named tuple": ("import typing\nclass C(typing.NamedTuple): a: float = 0.25\nS = C", "S().a"),
    "__new__": ("class S:\n def __new__(cls): return 0.25", "S()"),
    "function attribute": ("def S(): pass\nS.share = 0.25", "S.share"),
    "series": ("import pandas; S = pandas.Series({'a': 0.25})", "S['a']"),
    "data frame": ("import pandas; S = pandas.DataFrame({'a': [0.25], 'b': ['x']})", "S.a[0]"),
    "sparse": ("import scipy.sparse; S = scipy.sparse.csr_array([[0.25]])", "S[0, 0]"),
    "spline": ("import scipy.interpolate as i; S = i.interp1d([0, 1], [0.25, 1])", "S(0)"),
    "distribution": ("import scipy.stats; S = scipy.stats.norm(0.25)", "S.mean()"),
    "masked array": ("import numpy; S = numpy.ma.array([1, 2], mask=[0.25 < 0.5, 0])", "S.sum()"),
    "object array": ("import numpy; S = numpy.array([0.25, None])", "S[0]"),
    "vectorize": ("import numpy; S = numpy.vectorize(lambda p: 0.25)", "S(1)"),
    "fraction": ("import fractions; S = fractions.Fraction(0.25)", "S"),
    "deque": ("import collections; S = collections.deque([0.25])", "S[0]"),
    "default dict": ("import collections; S = collections.defaultdict(lambda: 0.25)", "S[0]"),
    "set of tuples": ("S = {(0.25, 'a'), (1, 'b')}", "min(S)[0]"),
    "path": ("import pathlib; S = pathlib.Path('0.25')", "float(S.name)"),
    "ufunc": ("import numpy; S = numpy.sin if 0.25 < 0.5 else numpy.cos", "S(1)"),
    "library function": ("import numpy; S = numpy.mean if 0.25 < 0.5 else numpy.median", "S(1)"),
    "alias": ("def f(): return 0\ndef g(): return 1\nS = f if 0.25 < 0.5 else g", "(f() + g()) * S()"),
    "deep": ("S = 0.25\nfor _ in range(40): S = [S]", "float(str(S).strip('[]'))"),
    "globals": ("S = 0.25", "globals()['S']"),
    "environment": ("import os; os.environ['MY_SHARE'] = '0.25'", "float(os.environ['MY_SHARE'])"),
}
ALGORITHMS |= {
    name: f"{setup}\ndef allocate(net): return {use} * net.p_max" for name, (setup, use) in _SETTINGS.items()
}
