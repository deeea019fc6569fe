import os
import socket
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def command():
    return Path(sys.executable).parent / "nomiss"


@pytest.fixture(scope="session")
def cluster():
    """Two nodes. Ray probes the network, so it starts only where there is none."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        (pytest.fail if os.environ.get("NOMISS_REQUIRE_RAY") else pytest.skip)(
            "Ray's tests need a network of loopback alone: see .ci/offline"
        )
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    import ray
    from ray.cluster_utils import Cluster

    nodes = Cluster()
    nodes.add_node(num_cpus=1, include_dashboard=False, object_store_memory=200 << 20)
    nodes.add_node(num_cpus=1, object_store_memory=200 << 20)
    ray.init(nodes.address, log_to_driver=False)
    yield nodes
    ray.shutdown()
    nodes.shutdown()
