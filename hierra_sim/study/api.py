"""`hs.run` and `hs.draw_networks`: a study from a script or a notebook."""

import warnings
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from ..antennas import AnyNetwork

# The models' draws, and the Network's own copy of them, with room to spare.
_COPIES_OF_GAINS = 4


def run(*overrides: str, client: Any = None, **keys: Any) -> "xr.Dataset":
    """Run, resume or extend a study, and return the results that it asks for.

    It prints nothing and draws nothing. Whatever an earlier run has solved is not solved again.
    On Linux, `multiprocessing`'s fork server stays, from which the next call starts its local workers.

    Parameters
    ----------
    *overrides : str
        Keys as on the command line of ``hierra-sim run``, such as ``"scenario.users=6"``.
    client : distributed.Client, optional
        A running Dask client to use in place of `cluster`. It is left running.
    **keys
        Keys with Python's values: ``scenario={"name": "rayleigh", "users": 6}``, or
        ``**{"scenario.users": 6}``. The most used are `realizations`, `seed`, `power_dbm` (each user's
        budget in dBm: a number, a list, an array or "start:step:stop"), `omega`, `strategies` (names, and
        callables from a `Network` to powers in W; a dict gives them labels), `network`, `store` (a path or
        URL) and `scenario`. That may also be a function of a random generator that returns one realization's
        gains, or an array of gains of shape (R, K, K). Either may be a dict of `gain`, `estimate`, and
        per-user arguments of `Network`.
        ``hierra-sim run --cfg job`` prints all of them with their defaults.

    Returns
    -------
    xarray.Dataset
        As from `open_results`: `throughput` in bit/s, `total_power` in W, `gee` in bit/J and `status` over
        (realization, P, strategy), and `power` in W and `rate` in bit/s with a further axis, user.
        With `scenario.carriers`, `power` has the axis carrier before that.

    Raises
    ------
    InputError
        If a key or its value is bad. Nothing has been written then.

    Warns
    -----
    UserWarning
        If solves stopped at a limit or failed. Also, while it runs, if a solve without a cap is unlikely
        to end within hours.

    See Also
    --------
    summarize : The means and gaps of the results.
    draw_networks : The same networks, unsolved.

    Examples
    --------
    >>> import tempfile
    >>> import hierra_sim as hs
    >>> folder = tempfile.TemporaryDirectory()
    >>> keys = {"scenario": {"name": "rayleigh", "users": 3}, "realizations": 5, "power_dbm": [0, 10]}
    >>> ds = hs.run(**keys, strategies=["tp", "wmmse"], store=folder.name)
    >>> dict(ds["power"].sizes)
    {'realization': 5, 'P': 2, 'strategy': 2, 'user': 3}
    >>> folder.cleanup()
    """
    # Here, because every worker imports this package and needs none of these.
    from ..channels.own import model_processes
    from ..store.dataset import open_selection
    from .config.keywords import config_from
    from .config.plan import plan
    from .driver.execute import Observer, execute
    from .driver.progress import shortfalls

    with model_processes():
        study = plan(*config_from(overrides, keys))
        if client is None:
            study.config.cluster.check(study.memory)
        elif not hasattr(client, "scheduler_info") or client.asynchronous or client.status != "running":
            raise InputError(f"client must be a running, synchronous distributed.Client, got {client!r:.80}")
        store, header, inventory = execute(study, Observer(), client)
    if lines := shortfalls(inventory):
        warnings.warn("\n".join(lines), stacklevel=2)
    return open_selection(store, header)


def draw_networks(*overrides: str, estimated: bool = False, **keys: Any) -> "AnyNetwork":
    """Draw the very networks that a study would solve, and solve none: for a training set, say.

    It starts no cluster and writes no store. Keys that do not shape the networks, such as `strategies`
    and `store`, have no effect, so one dict of keys serves both this and `run`.

    Parameters
    ----------
    *overrides : str
        Keys as on the command line, such as ``"scenario.users=6"``.
    estimated : bool, default False
        Whether to return the gains as baselines and algorithms see them, in a study with an estimate.
    **keys
        As for `run`. Those that count are `scenario`, `network`, `realizations`, `seed` and `power_dbm`.

    Returns
    -------
    Network
        A batch of shape (realization, P), like a study's results, also if there is only one budget.
        Its `gain` is over noise, in 1/W, so its `noise` is 1. The budgets share one copy of the gains.
        It has the study's shared budgets, highest SINR and carriers. With antennas, it is a `Downlink` or
        an `Uplink`.

    Raises
    ------
    InputError
        If a key or its value is bad, or if the gains would take over a quarter of the machine's memory.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> nets = hs.draw_networks("scenario=rayleigh", "scenario.users=3", realizations=100, power_dbm=[0, 30])
    >>> nets
    Network(users=3, shape=(100, 2))
    >>> nets[:, 1].gain.shape
    (100, 3, 3)
    >>> nets[0, 1].p_max
    array([1., 1., 1.])
    """
    import psutil

    from ..channels.own import model_processes
    from .config.keywords import config_from
    from .config.plan import plan_instances

    with model_processes():
        instances = plan_instances(config_from(overrides, keys)[0])
        each = instances.channels.read(0, 1).links.nbytes
        most = psutil.virtual_memory().total // (_COPIES_OF_GAINS * each)
        if instances.realizations > most:
            raise InputError(
                f"this machine's memory holds {most:,} realizations, not {instances.realizations:,}: "
                "draw them in parts, with a seed for each"
            )
        return instances.networks(0, instances.realizations, instances.dbm, estimated)
