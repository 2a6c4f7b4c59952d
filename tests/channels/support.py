import warnings

import numpy as np

from hierra_sim.channels import FileScenario, open_channels

M = np.array([[900.5, 20.5, 5.5], [30.5, 1200.5, 60.5], [8.5, 45.5, 400.5]])
G = np.array([M, M + 1])
AXES = ("realization", "receiver", "transmitter")


def source_of(path, **keys):
    return open_channels(FileScenario(path=str(path), **keys), 0, 1.0)


def assert_reads(path, expected, **keys):
    """Whole and by its last tile, and without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        source = source_of(path, **keys)
    expected = np.array(expected, ndmin=3)
    np.testing.assert_allclose(source.gains(0, source.count), expected, rtol=1e-14, strict=True)
    np.testing.assert_allclose(source.gains(source.count - 1, source.count), expected[-1:], rtol=1e-14)
    return source
