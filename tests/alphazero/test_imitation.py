import json

import numpy as np
import pytest

from boardgym import BoardgymError, load_game, make_agent, round_robin
from boardgym_agents.alphazero import AlphaZeroSettings, train
from boardgym_agents.alphazero.imitation import Demonstrations
from support import position
from toy_games import LOSS, WIN, TreeGame

SMALL = {"blocks": 1, "workers": 1, "match_games": 0, "batch_size": 64}


def test_the_network_learns_a_teachers_moves_and_unusable_records_are_named(tmp_path):
    round_robin("Blokus-7x7", ["greedy", "greedy"], games=300, workers=0, out=tmp_path / "games")
    (tmp_path / "more").mkdir()
    (tmp_path / "more/broken.blksgf").write_text("(;GM[Blokus 7x7];B[d4])(;GM[Blokus 7x7];B[a7])")
    (tmp_path / "more/other.sgf").write_text("(;SZ[9]RE[B+R];B[aa])")
    sources = [tmp_path / "games", tmp_path / "more"]
    settings = AlphaZeroSettings(imitate=sources, imitate_epochs=5, self_play=False, **SMALL)
    path = train("Blokus-7x7", tmp_path / "run", settings)
    report = json.loads((tmp_path / "run/imitation.json").read_text())
    assert (report["games"], report["held_out_games"]) == (270, 30) and report["accuracy"] > 0.3
    reasons = ("game 1: move 1: d4 is illegal", "game 2: it has no result", "a game of Go-9x9")
    assert all(reason in line for reason, line in zip(reasons, report["unusable"], strict=True))
    result = round_robin(
        "Blokus-7x7", [f"alphazero:path={path},simulations=0", "random"], games=100, workers=0
    )
    assert result["random"].score < 0.3
    assert train("Blokus-7x7", tmp_path / "run", settings) == path


def test_self_play_follows(tmp_path):
    round_robin("ConnectFour", ["random", "lookahead"], games=20, workers=0, out=tmp_path / "games")
    settings = AlphaZeroSettings(
        steps=20_000, imitate=tmp_path / "games", imitate_epochs=1, simulations=4, **SMALL
    )
    train("ConnectFour", tmp_path / "run", settings)
    first, *_, last = map(json.loads, (tmp_path / "run/metrics.jsonl").read_text().splitlines())
    assert "imitate/accuracy" in first and first["games"] == 0 < last["games"]


def test_a_handicap_game_teaches_its_moves_and_its_recorded_winner(tmp_path):
    (tmp_path / "a.sgf").write_text("(;SZ[9]KM[0.5]AB[cc][gg]RE[W+R];W[ed])" * 2)
    game = load_game("Go-9x9")
    samples = Demonstrations(game, [tmp_path / "a.sgf"], 0).training.samples(np.arange(1))
    before = position(game, setup={0: ["C7", "G3"]}, to_play=1)
    assert np.array_equal(samples.observations[0, ..., :2], before.observation()[..., :2])
    assert samples.legal[0, samples.policies[0].argmax()] == game.parse_action("E6")
    assert samples.targets[0, :2].tolist() == [1, 0] and samples.returns[0].tolist() == [1, -1]


def test_too_few_games_are_refused_before_a_run_is_made(tmp_path):
    (tmp_path / "a.txt").write_text("4453")
    with pytest.raises(BoardgymError, match=r"found 0.* has no result"):
        train("ConnectFour", tmp_path / "run", AlphaZeroSettings(imitate=tmp_path / "a.txt"))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_rollout_weight_mixes_a_playout_into_the_value(weight):
    state = TreeGame((0, [(0, [(0, [WIN])]), (0, [(0, [LOSS])])])).new_state()
    analysis = make_agent(
        "alphazero", uniform=True, simulations=2, rollout_weight=weight, search="gumbel"
    ).analyze(state)
    values = {candidate.action: candidate.value for candidate in analysis.candidates}
    assert values == pytest.approx({0: 0.5 + weight / 2, 1: 0.5 - weight / 2})
