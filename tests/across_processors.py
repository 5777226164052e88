"""What must not depend on the processor. It needs no PyTorch.

python tests/across_processors.py FILE  writes the results, or checks them if FILE exists.
"""

import hashlib
import json
import platform
import sys
from pathlib import Path

import numpy as np

import boardgym
from boardgym_agents.backends.int8 import INSTRUCTIONS
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.weights import shipped
from tile_check import largest_error


def results_of(name):
    game, digest, states = boardgym.load_game(name), hashlib.sha256(), []
    for seed in range(5):
        state, agent = game.new_state(), boardgym.make_agent("random", seed=seed)
        while not state.is_terminal:
            digest.update(state.observation().tobytes() + state.legal_actions().tobytes())
            states.append(state.copy())
            state.play(agent.act(state))
        digest.update(state.scores().tobytes())
    some = states[:: len(states) // 8]
    stored = Checkpoint.load(shipped("alphazero")[name])
    logits, values = FrozenNetwork.of_checkpoint(game, stored, None, ("cpu", "int8")).evaluator(
        positions_of(some)
    )
    searcher = boardgym.make_agent("alphazero", simulations=50, seed=0)
    visits = [sorted((c.action, c.visits) for c in searcher.analyze(s).candidates) for s in some]
    exact = {"rules": digest.hexdigest(), "search": visits}
    return exact | {"logits": logits.tolist(), "values": values.tolist()}


def main(path, *games):
    print(f"{platform.machine()}, with the {INSTRUCTIONS} tile", flush=True)
    assert largest_error() == 0
    found = json.loads(json.dumps({name: results_of(name) for name in games}))
    if not Path(path).exists():
        Path(path).write_text(json.dumps(found))
        return
    expected = json.loads(Path(path).read_text())
    for name, results in found.items():
        gap = max(
            np.abs(np.subtract(results[k], expected[name][k])).max() for k in ("logits", "values")
        )
        same = {key: results[key] == expected[name][key] for key in ("rules", "search")}
        print(f"{name}: equal {same}; the network's outputs differ by {gap:.1g} at most")
        assert all(same.values()) and gap < 1e-4


if __name__ == "__main__":
    main(*sys.argv[1:])
