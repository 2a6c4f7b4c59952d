import pytest

# Gives the helpers' assertions the same detailed failures as a test's own.
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback. `hs.run(client=client)` saves starting them for each test."""
    from hierra_sim.cluster import CLUSTERS, open_cluster

    with open_cluster(CLUSTERS["local"](workers=2)) as pool:
        yield pool.client
