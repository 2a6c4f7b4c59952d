"""`task.seconds` stops a user's algorithm, whatever it is busy with."""

import signal
import time

import pytest

import hierra_sim as hs
from hierra_sim.status import Status
from tests.support import numbered_channels


@pytest.mark.slow
def test_only_the_calls_that_overrun_are_stopped_and_a_higher_limit_tries_them_again(client, folder, command):
    cured = folder / "cured"

    def slow(net):
        match 0 if cured.exists() else int(net.gain[0, 0]) - 1000:
            case 1:
                time.sleep(1e6)
            case 3:
                # As deaf as compiled code.
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
                time.sleep(1e6)
        return net.p_max

    @hs.batched
    def slow_batch(net):
        if 1002 in net.gain[:, 0, 0] and not cured.exists():
            time.sleep(1e6)
        return net.p_max

    keys = *numbered_channels(folder, 5), "power_dbm=0", "task.realizations=5", "store=a.zarr"

    def run(seconds):
        ds = hs.run(*keys, f"task.seconds={seconds}", strategies=["tp", slow, slow_batch], client=client)
        return ds.isel(P=0).load()

    with pytest.warns(UserWarning, match="3 solves stopped at the time limit"):
        ds = run(0.5)
    assert ds.status.values.T.tolist() == [[1] * 5, [6, 4, 6, 4, 6], [6, 6, 4, 6, 6]]
    assert ds.throughput.isnull().equals(ds.status == Status.TIME_LIMIT)
    assert command("verify", "a.zarr").returncode == 0

    cured.touch()
    with pytest.warns(UserWarning, match="3 solves stopped"):
        run(0.5)
    assert run(60).status.values.T.tolist() == [[1] * 5, [6] * 5, [6] * 5]


def test_a_slow_import_in_the_first_call_is_not_held_against_it(client, folder):
    (folder / "heavy.py").write_text("import time\ntime.sleep(1.5)\nSHARE = 0.5\n")

    def lazy(net):
        from heavy import SHARE

        return SHARE * net.p_max

    ds = hs.run("realizations=2", "power_dbm=30", "task.seconds=0.5", strategies=[lazy], client=client)
    assert (ds.power == 0.5).all()
