import pytest

import mcfish
from tests.engine.cluster import Cluster


@pytest.fixture(scope="session")
def calm(tmp_path_factory):
    """The store of an undisturbed run."""
    store = tmp_path_factory.mktemp("calm") / "a.zarr"
    mcfish.run("quickstart", store, replicates=200, progress=False)
    return store


@pytest.fixture
def start_cluster(tmp_path_factory, calm):
    """`calm` comes first so that the workers find compiled code."""
    started = []

    def start(*tls, **options):
        started.append(Cluster(tmp_path_factory.mktemp("cluster"), *tls, **options))
        return started[-1]

    yield start
    for cluster in started:
        cluster.close()
