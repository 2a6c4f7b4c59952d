"""The keys of `scenario=file`, and `hs.load_channels`, which takes them as arguments."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError
from ..source import Scenario
from .antennas import AntennaFileSource, has_antennas
from .keys import checked_keys
from .source import FileSource

logger = logging.getLogger(__name__)


@dataclass
class FileScenario(Scenario):
    """Gains from a file. A key that is None is taken from what the file says, or has its default."""

    name: str = "file"
    path: str | None = None
    variable: str | None = None
    axes: list[str] | None = None
    quantity: str | None = None
    noise: float = 1.0  # W
    header: bool | None = None
    index: bool | None = None
    columns: list[str] | None = None
    stations: list[str] | None = None
    self_interference: str | None = None
    estimate: str | None = None
    users: int | None = None
    study_defaults: ClassVar[dict[str, Any]] = {"realizations": None}

    def open(self, seed: int, bandwidth: float) -> FileSource | AntennaFileSource:
        keys = {key: value for key, value in vars(self).items() if key not in ("name", "path")}
        source = _opened(self.path, **keys)
        source.read_through()
        return source


def _opened(path: str | None, axes: Any, users: int | None, **keys: Any) -> FileSource | AntennaFileSource:
    if has_antennas(axes):
        return AntennaFileSource(path, checked_keys(axes=None, **keys), axes, users)
    if users is not None:
        raise InputError(
            "scenario.users is for a file whose scenario.axes names an antenna; this one has its own"
        )
    return FileSource(path, checked_keys(axes=axes, **keys))


def load_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: Sequence[str] | None = None,
    quantity: str | None = None,
    noise: float = 1.0,
    *,
    header: bool | None = None,
    index: bool | None = None,
    carriers: int | None = None,
    columns: str | Sequence[int | str] | None = None,
    stations: str | Sequence[int] | None = None,
    users: int | None = None,
) -> np.ndarray:
    """Read the channels in a file, as gains over noise that are ready for `Network`.

    The arguments are the keys of `scenario=file`. One that is None follows from what the file says about
    itself. How the file was read is logged at level INFO. Self-interference and an estimate are not
    read.

    Parameters
    ----------
    path : str or path-like
        A .npy, .npz, HDF5, netCDF, .mat, .xlsx or text file, which may be compressed, or a study's store.
    variable : str, optional
        One of several arrays, columns or sheets, such as "H" or "data.H".
    axes : sequence of str, optional
        The array's axes in the file's order (for .mat, as MATLAB shows them). By default those that the
        file names, or else ``["realization", "receiver", "transmitter"]``, with "carrier" second if
        there are four. "real_imag" names an axis of real and imaginary parts.
        Complex channels for beamforming have "user" and "antenna", or ``["sionna"]`` or ``["deepmimo"]``.
    quantity : {"power", "amplitude", "db", "loss", "loss_db"}, optional
        What the numbers are. By default real ones are power gains, and complex ones amplitudes.
    noise : float, default 1
        The noise power in W, which divides the gains.
    header, index : bool, optional
        Whether a first row, or a first column, of numbers in a table only labels the others.
    carriers : int, optional
        How many the file holds. It tells their axis from the others where the file does not name it.
    columns : str or sequence, optional
        The columns of a table that hold the gains: their names, their numbers from 1, or a range as "1:4".
    stations : "strongest" or sequence of int, optional
        For a downlink given as users by stations: the station of each user, or that each takes its strongest.
    users : int, optional
        For channels with antennas and no axis of realizations: so many users in a row make one.

    Returns
    -------
    numpy.ndarray, shape (R, K, K), or (R, N, K, K) from a file with N carriers
        ``gain[n, i, j]`` is from transmitter j to receiver i in realization n, in 1/W. Gains with
        carriers are for ``Network(..., carriers=True)``. With antennas, it is complex and of shape
        ``(R, K, N)``, over the root of the noise, for `Downlink` or `Uplink`.

    Raises
    ------
    ValueError
        If no reading fits the file, or several do. The message lists them, and what to set for each.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hierra_sim as hs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gains.csv")
    ...     _ = path.write_text("tx,rx,gain\\n1,1,9.0\\n1,2,0.5\\n2,1,0.25\\n2,2,4.0\\n")
    ...     gain = hs.load_channels(path, noise=0.5)
    >>> gain.tolist()
    [[[18.0, 0.5], [1.0, 8.0]]]
    """
    source = _opened(
        os.fspath(path),
        users=users,
        variable=variable,
        axes=axes,
        quantity=quantity,
        noise=noise,
        header=header,
        index=index,
        carriers=carriers,
        columns=columns,
        stations=stations,
        self_interference="none",
        estimate="none",
    )
    logger.info("%s", source.description)
    return source.gains(0, source.count)
