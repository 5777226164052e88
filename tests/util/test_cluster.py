"""Tests that need no running Ray. The others are in test_ray.py."""

import pytest

from boardgym import BoardgymError
from boardgym.util import cluster


@pytest.fixture
def started(monkeypatch):
    with cluster.private_ray():
        import ray
    options = {}
    monkeypatch.setattr(ray, "init", lambda address, **given: options.update(given))
    monkeypatch.setattr(ray, "cluster_resources", lambda: {"CPU": options.get("num_cpus", 64)})
    return options


def test_a_local_ray_takes_only_the_jobs_share_of_the_node(started, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setattr(cluster, "memory", lambda: 2**31)
    with cluster.connected(True) as cpus:
        assert cpus == 1 and started["object_store_memory"] == 2**29


@pytest.mark.parametrize("way", ["address", "environment", "open session"])
def test_ray_client_is_refused(way, started, monkeypatch):
    address = "ray://127.0.0.1:10001"
    if way == "environment":
        monkeypatch.setenv("RAY_ADDRESS", address)
    if way == "open session":
        monkeypatch.setattr("ray.is_initialized", lambda: True)
        monkeypatch.setattr("ray.util.client.ray.is_connected", lambda: True)
    with (
        pytest.raises(BoardgymError, match=r"Ray Client cannot .* on a node of the cluster"),
        cluster.connected(address if way == "address" else "auto"),
    ):
        pass
    assert not started
