"""`hs.load_channels`."""

import logging
import os
from collections.abc import Sequence

from ..checks import Floats
from .file_scenario import FileScenario

logger = logging.getLogger(__name__)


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
) -> Floats:
    """Read the channels in a file, as gains over noise that are ready for `Network`.

    The arguments are the keys of `scenario=file`. One that is None follows from what the file says about
    itself. How the file was read is logged at level INFO. Self-interference is not read.

    Parameters
    ----------
    path : str or path-like
        A .npy, .npz, HDF5, netCDF, .mat, .xlsx or text file, which may be compressed, or a study's store.
    variable : str, optional
        One of several arrays, columns or sheets, such as "H" or "data.H".
    axes : sequence of str, optional
        The array's axes in the file's order (for .mat, as MATLAB shows them). By default those that the
        file names, or else ``["realization", "receiver", "transmitter"]``, with "carrier" second if
        there are four.
    quantity : {"power", "amplitude", "db"}, optional
        What the numbers are. By default real ones are power gains, and complex ones amplitudes.
    noise : float, default 1
        The noise power in W, which divides the gains.
    header, index : bool, optional
        Whether a first row, or a first column, of numbers in a table only labels the others.
    carriers : int, optional
        How many the file holds. It tells their axis from the others where the file does not name it.

    Returns
    -------
    numpy.ndarray, shape (R, K, K), or (R, N, K, K) from a file with N carriers
        ``gain[n, i, j]`` is from transmitter j to receiver i in realization n, in 1/W. Gains with
        carriers are for ``Network(..., carriers=True)``.

    Raises
    ------
    ValueError
        If no reading fits the file, or several do. The message lists them, and what to set for each.

    Warns
    -----
    UserWarning
        If the file was read in the default way, and another way is likely too.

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
    from .file import FileSource
    from .layout import checked_axes

    names = None if axes is None else list(checked_axes(axes))
    scenario = FileScenario("file", os.fspath(path), variable, names, quantity, noise, header, index, "none")
    scenario.carriers = carriers
    source = FileSource(scenario)
    logger.info("%s", source.description)
    gains = source.gains(0, source.count)
    source.warn(stacklevel=2)
    return gains
