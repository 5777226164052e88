"""Ray, on a cluster of two nodes that talk over loopback only."""

import ipaddress
import json
import threading
from contextlib import closing, suppress

import psutil
import pytest
import torch

from boardgym import BoardgymError, load_game, make_agent, match, round_robin
from boardgym.util.cluster import connected, private_ray
from boardgym_agents.alphazero import AlphaZeroSettings, train
from boardgym_agents.alphazero.remote_workers import RayWorkers
from boardgym_agents.alphazero.selfplay import self_play_setup
from boardgym_agents.comparison import compare
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.training.resolution import resolve
from support import lines_in, wait_until

MEMORY = {"object_store_memory": 100 * 2**20, "node_ip_address": "127.0.0.1"}

# Ray's actors keep real time, so on a busy machine they may outrun the learner.
learner_may_lag = pytest.mark.filterwarnings("ignore:The learner could not keep up")


@pytest.fixture
def cluster():
    with private_ray():
        from ray.cluster_utils import Cluster

        nodes = Cluster()
        nodes.add_node(num_cpus=1, include_dashboard=False, **MEMORY)
        nodes.add_node(num_cpus=1, **MEMORY)
    yield nodes
    nodes.shutdown()


def kill_a_node_when(cluster, condition, then=lambda: None):
    def kill():
        wait_until(condition)
        next(iter(cluster.worker_nodes)).kill_all_processes(check_alive=False, allow_graceful=False)
        then()

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    return killer


def test_a_tournament_gives_the_local_games_though_a_node_dies(cluster, tmp_path, monkeypatch):
    killed = tmp_path / "killed"
    (tmp_path / "only_here.py").write_text(
        "import os, time\nclass Bot:\n    def act(self, state):\n"
        f"        open(os.path.join({str(tmp_path)!r}, f'worker-{{os.getpid()}}'), 'a').close()\n"
        f"        time.sleep(0 if os.path.exists({str(killed)!r}) else 0.03)\n"
        "        return state.legal_actions()[0]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    agents, options = ["only_here.Bot", "mcts:simulations=20"], {"games": 160, "seed": 3}
    __import__("only_here")
    (tmp_path / "only_here.py").unlink()  # So it can reach the workers only through Ray.
    killer = kill_a_node_when(
        cluster, lambda: len(list(tmp_path.glob("worker-*"))) == 2, killed.touch
    )
    remote = round_robin(
        "ConnectFour", agents, ray=cluster.address, out=tmp_path / "out", **options
    )
    assert not killer.is_alive() and lines_in(tmp_path / "out/games.jsonl") == 160
    local = round_robin("ConnectFour", agents, workers=0, **options)
    assert [(g.moves, g.forfeit) for g in remote.games] == [(g.moves, None) for g in local.games]
    remote, local = (
        match("ConnectFour", "greedy", "lookahead", openings="random", **where)
        for where in ({"ray": cluster.address}, {"workers": 0})
    )
    assert (remote.verdict, remote.elo_low) == ("first", local.elo_low)


@learner_may_lag
def test_training_goes_on_when_a_node_dies(cluster, tmp_path):
    def lines():
        path = tmp_path / "metrics.jsonl"
        return list(map(json.loads, path.read_text().split("\n")[:-1] if lines_in(path) else []))

    def workers():
        return [line["selfplay/workers"] for line in lines()]

    def stop_after_the_loss(metrics, agent):
        seen, learns = workers(), metrics["samples"] > 0
        return not (3 in seen and not killer.is_alive() and seen[-3:] == [2, 2, 2] and learns)

    killer = kill_a_node_when(cluster, lambda: 3 in workers())
    settings = AlphaZeroSettings(minutes=4, blocks=1, workers=3, match_games=0, checkpoints=200)
    train("ConnectFour", tmp_path, settings, callback=stop_after_the_loss, ray=cluster.address)
    assert max(line.get("checkpoint", 0) for line in lines()) < 200
    assert "loss/policy" in (tmp_path / "metrics.jsonl").read_text()


@learner_may_lag
def test_a_local_ray_listens_on_loopback_only_and_runs_no_reporting_process(tmp_path):
    def tower(game, planes, channels):  # As from a notebook: no other process can import it.
        return torch.nn.Conv2d(planes, channels, 1)

    game = load_game("TicTacToe")

    def starts(rng):
        state = game.new_state()
        state.play(int(rng.integers(2)))
        return state

    def loss(batch, outputs):
        assert all(state.history[0][1] < 2 for state in batch.states)
        return {}

    with connected(True):
        train(
            "TicTacToe",
            tmp_path,
            AlphaZeroSettings(steps=10**7, workers=2, match_games=0, recipe="alphazero"),
            tower=tower,
            loss=loss,
            starts=starts,
            callback=lambda metrics, agent: metrics["updates"] == 0,
            selection=lambda q, prior, visits, parent_visits: q + prior / (1 + visits),
            ray=True,
        )
        assert '"selfplay/workers": 2' in (tmp_path / "metrics.jsonl").read_text()
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        commands, hosts = [], set()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                commands.append(" ".join(process.cmdline()))
                hosts |= {
                    link.laddr.ip.removeprefix("::ffff:") for link in process.net_connections()
                }
    assert any("raylet" in command for command in commands)
    assert not any("dashboard.py" in command for command in commands)
    assert hosts and all(ipaddress.ip_address(host).is_loopback for host in hosts)


def test_an_actor_asks_for_a_gpu_only_if_its_network_will_play_there():
    game = load_game("ConnectFour")
    settings = resolve(AlphaZeroSettings(workers=4), game)
    with private_ray():
        import ray

        local = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
        ray.init(num_cpus=3, num_gpus=1, object_store_memory=100 * 2**20, **local)
    try:
        for channels, asked in [(512, {"CPU": 1, "GPU": 1}), (32, {"CPU": 3})]:
            architecture = Architecture.of("conv", None, blocks=6, channels=channels)
            with closing(RayWorkers(self_play_setup(game, settings, {}), architecture)):
                free = {"CPU": 3 - asked["CPU"], "GPU": 1 - asked.get("GPU", 0)}
                wait_until(
                    lambda free=free: (
                        {k: ray.available_resources().get(k, 0) for k in free} == free
                    ),
                    seconds=60,
                )
    finally:
        ray.shutdown()


@pytest.mark.parametrize(
    ("address", "message"), [("127.0.0.1:1", "No Ray cluster answers"), ("what", "host:port")]
)
def test_a_wrong_address_fails_at_once(address, message):
    with pytest.raises(BoardgymError, match=message):
        round_robin("ConnectFour", ray=address)


def test_a_comparisons_runs_share_the_nodes(cluster, tmp_path):
    def learner(game, seed):
        (tmp_path / f"began-{seed}").touch()
        # Neither run can end unless the other is running too.
        wait_until(lambda: len(list(tmp_path.glob("began-*"))) == 2, seconds=120)
        yield make_agent("greedy"), 10, {"seed_seen": seed}

    options = {"steps": 10, "seeds": 2, "checkpoints": 1, "games": 2, "ray": cluster.address}
    game = "ConnectFour:rows=3,columns=3,connect=3"
    result = compare(game, tmp_path / "out", learners={"mine": learner}, **options)
    assert [row["seed_seen"] for row in result.metrics()] == [0, 1] and not result.failures
