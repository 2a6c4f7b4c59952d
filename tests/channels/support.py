import re

import numpy as np
import pytest

from hierra_sim.channels import FileScenario
from hierra_sim.errors import InputError

M = np.array([[900.5, 20.5, 5.5], [30.5, 1200.5, 60.5], [8.5, 45.5, 400.5]])
G = np.array([M, M + 1])
AXES = ("realization", "receiver", "transmitter")


def source_of(path, **keys):
    return FileScenario(path=str(path), **keys).open(0, 1.0)


def assert_reads(path, expected, **keys):
    """Whole and by its last tile."""
    source = source_of(path, **keys)
    expected = np.array(expected, ndmin=3)
    np.testing.assert_allclose(source.gains(0, source.count), expected, rtol=1e-14, strict=True)
    np.testing.assert_allclose(source.gains(source.count - 1, source.count), expected[-1:], rtol=1e-14)
    return source


def offered(path, match=None, **keys):
    """The keys of each reading that a refusal lists."""
    with pytest.raises(InputError, match=match) as refusal:
        source_of(path, **keys)
    readings = re.findall(r"(?:Set|or) ((?:scenario\.\S+ )+)for", str(refusal.value))
    return [{key: _value(text) for key, text in re.findall(r"\.(\w+)=(\S+)", x)} for x in readings]


def _value(text):
    return int(text) if text.isdecimal() else {"true": True, "false": False}.get(text, text)
