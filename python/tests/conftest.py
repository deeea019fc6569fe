import os
import socket
import subprocess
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


@pytest.fixture
def serve(tmp_path, command):
    servers = []

    def start(key="secret"):
        arguments = [command, "serve", tmp_path, "--listen", "127.0.0.1:0"]
        environment = {**os.environ, "NOMISS_API_KEY": key}
        servers.append(
            subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=environment)
        )
        return servers[-1].stdout.readline().split()[-1]

    yield start
    for server in servers:
        server.terminate()
        server.communicate()


@pytest.fixture(scope="session")
def cluster():
    """Two nodes. Ray probes the network, so it starts only where there is none."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        (pytest.fail if os.environ.get("NOMISS_REQUIRE_RAY") else pytest.skip)(
            "Ray's tests need a network of loopback alone: see .ci/offline"
        )
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Its workers would otherwise wait for any other work on the machine.
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
    import ray
    from ray.cluster_utils import Cluster

    nodes = Cluster()
    nodes.add_node(num_cpus=1, include_dashboard=False, object_store_memory=200 << 20)
    nodes.add_node(num_cpus=1, num_gpus=2, object_store_memory=200 << 20)
    ray.init(nodes.address, log_to_driver=False)
    yield nodes
    ray.shutdown()
    nodes.shutdown()
