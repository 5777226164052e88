"""Connects to Ray without letting it contact outside services, and keeps a pool of Ray actors.

Keeping Ray from contacting those services relies on a private part of Ray. So the `ray` extra
allows only versions of Ray that have been tested.
"""

import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from boardgym.util.checks import BoardgymError, brief, require_extra
from boardgym.util.machine import cores, memory
from boardgym.util.pickling import dumps_by_value

LOCAL = "local"
ADDRESS = re.compile(r"local|auto|(\[[0-9a-fA-F:]+\]|[\w.-]+):\d{1,5}")
# A pool gives up after this many seconds without a single working actor.
PATIENCE = 300
# A pool gives up after more than this many actors in a row have died while starting.
_MOST_FAILED_STARTS = 10
_NO_CLIENT = (
    "Ray Client cannot stream games back from actors. Run boardgym on a node of the cluster, as "
    "`ray job submit` does, and give auto or the head's host:port."
)


@contextmanager
def private_ray(loopback: bool = True) -> Iterator[None]:
    """Make Ray nodes that start in this block send no usage statistics and query no cloud service.

    If `loopback` is true, the nodes also listen only on 127.0.0.1.
    """
    from unittest.mock import patch

    # At Ray's usual low priority, workers starve whenever anything else is running.
    settings = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_worker_niceness": "0"}
    if loopback:  # Despite its name, this variable keeps Ray on 127.0.0.1 on every system.
        settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    with patch.dict(os.environ, settings):
        from ray._private import node, ray_constants

        # Ray's API server queries three cloud metadata services, even with the statistics and the
        # dashboard off, and no setting prevents that. boardgym does not need that server, so it is
        # not started. If Ray renames the method, the patch raises an error and Ray does not start.
        with (
            patch.object(node.Node, "start_api_server", lambda *args, **options: None),
            patch.object(
                ray_constants,
                "ENABLE_RAY_CLUSTER",
                ray_constants.ENABLE_RAY_CLUSTER and not loopback,
            ),
        ):
            yield


@contextmanager
def connected(address: str | bool) -> Iterator[int]:
    """Connect to Ray for this block, and yield the cluster's number of CPUs.

    If the program has its own Ray session, that session is used and is left running. Otherwise
    `address` is used: "host:port", "auto", or "local" or True for a new cluster on this machine.
    """
    require_extra("ray", "ray")
    address = LOCAL if address is True else address
    _refuse_client(address)
    if not isinstance(address, str) or not ADDRESS.fullmatch(address):
        raise BoardgymError(
            f"{brief(address)} is not a Ray address. Give host:port, auto or local."
        )
    with private_ray(loopback=address.startswith((LOCAL, "127."))):
        import ray

        starts_session = not ray.is_initialized()
        if not starts_session and ray.util.client.ray.is_connected():
            raise BoardgymError(f"This program's Ray session is a client's. {_NO_CLIENT}")
        if starts_session:
            if address == "auto":
                _refuse_client(os.environ.get("RAY_ADDRESS"))
            _require_listener(address)
            options = _local_options() if address == LOCAL else {}
            try:
                ray.init(address, log_to_driver=False, logging_level="error", **options)
            except (ConnectionError, RuntimeError, ValueError) as error:
                raise BoardgymError(f"Cannot use Ray at {address}: {error}") from error
    try:
        yield max(1, int(ray.cluster_resources().get("CPU", 1)))
    finally:
        if starts_session:
            ray.shutdown()


def _local_options() -> dict[str, Any]:
    """Return the options for a cluster on this machine.

    Without them, Ray would take the whole machine, even if a scheduler gave this job only a share.
    """
    return {
        "include_dashboard": False,
        "_node_ip_address": "127.0.0.1",
        "num_cpus": cores(),
        "object_store_memory": min(memory() // 4, 2**31),  # Ray refuses more on a Mac.
    }


def _refuse_client(address: object) -> None:
    if isinstance(address, str) and "://" in address:
        raise BoardgymError(f"{brief(address)} is an address for Ray Client. {_NO_CLIENT}")


def gpus() -> int:
    """Return the number of GPUs in the connected cluster."""
    import ray

    return int(ray.cluster_resources().get("GPU", 0))


def _require_listener(address: str) -> None:
    """Fail at once if nothing answers at the address. Ray itself would retry for many minutes."""
    host, _, port = address.rpartition(":")
    try:
        if host:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except (OSError, OverflowError) as error:
        raise BoardgymError(
            f"No Ray cluster answers at {address} ({error}). Start one, or use --ray alone."
        ) from None


def pack(value: Any) -> bytes:
    """Pickle `value` together with the user's own modules, which other machines lack."""
    try:
        return dumps_by_value(value)
    except Exception as error:
        raise BoardgymError(
            f"The game or an agent cannot be sent to Ray ({error}). Make it picklable."
        ) from error


class ActorPool:
    """Keeps `size` Ray actors of one class, and replaces any that are lost.

    Each new actor's method `start` is called with `setup`. The caller takes actors with `idle`, and
    gives each one back with `release`, or with `lose` if its call failed.
    """

    def __init__(self, actor: type, setup: bytes, size: int, has_gpu: bool = False) -> None:
        import ray

        needs = {"num_cpus": 1, "num_gpus": int(has_gpu)}
        self._class = ray.remote(**needs, scheduling_strategy="SPREAD")(actor)
        self._setup = ray.put(setup)
        self._starting: dict[Any, Any] = {}  # The actors, by the future of their `start`.
        self._working: list[Any] = []
        self._idle: list[Any] = []
        self._last_busy = time.monotonic()
        self._failed_starts = 0
        for _ in range(size):
            self._spawn()

    def _spawn(self) -> None:
        actor = self._class.remote()
        self._starting[actor.start.remote(self._setup)] = actor

    def idle(self, timeout: float = 0) -> list[Any]:
        """Take all the actors that are ready for work.

        If some are still starting, first wait up to `timeout` seconds for one of them.
        """
        import ray

        if self._starting:
            finished, _ = ray.wait(list(self._starting), timeout=timeout)
            for future in finished:
                self._finish_starting(future)
        taken = self._idle
        self._idle = []
        self._working += taken
        if self._working:
            self._last_busy = time.monotonic()
        elif time.monotonic() > self._last_busy + PATIENCE:
            raise BoardgymError("The Ray cluster has no free CPU. Add a node, and run this again.")
        return taken

    def _finish_starting(self, future: Any) -> None:
        """Make an actor idle if its `start` succeeded, and replace the actor if it died."""
        import ray

        actor = self._starting.pop(future)
        try:
            ray.get(future)
        except ray.exceptions.RayError as error:
            self._failed_starts += 1
            start_raised = isinstance(error, ray.exceptions.RayTaskError)
            if start_raised or self._failed_starts > _MOST_FAILED_STARTS:
                raise BoardgymError(
                    f"A Ray worker could not start ({getattr(error, 'cause', error)}). "
                    "Install the same boardgym on every node."
                ) from error
            self._spawn()
        else:
            self._idle.append(actor)
            self._failed_starts = 0

    def release(self, actor: Any) -> None:
        self._working.remove(actor)
        self._idle.append(actor)

    def lose(self, actor: Any, error: Exception) -> None:
        """Replace an actor that has died. If its code raised the error, raise that error here."""
        import ray

        if isinstance(error, ray.exceptions.RayTaskError):
            raise error.cause from None
        self._working.remove(actor)
        ray.kill(actor)
        self._spawn()

    def close(self) -> None:
        import ray

        for actor in (*self._starting.values(), *self._working, *self._idle):
            with suppress(ray.exceptions.RayError):
                ray.kill(actor)
