import base64
import io
import runpy

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from PIL import Image

import boardgym
from support import EXAMPLES, after, on_work_clock, output_of, random_game

LEARNERS = {name: EXAMPLES / f"cleanrl_{name}.py" for name in ("ppo", "dqn")}
LEARNERS["klent"] = EXAMPLES / "klent.py"


@pytest.mark.parametrize(
    "path",
    sorted({*EXAMPLES.glob("*.py")} - {*LEARNERS.values(), EXAMPLES / "study.py"}),
    ids=lambda path: path.name,
)
def test_the_example_runs_and_nobody_forfeits(path, tmp_path):
    out = output_of(path, cwd=tmp_path)
    assert out and "forfeited" not in out


def learner(name):
    return runpy.run_path(str(LEARNERS[name]))[name]


def trained(learning, steps):
    agent = next(agent for agent, done, *_ in learning if done >= steps)
    assert all(weights.isfinite().all() for weights in agent.parameters())
    return agent.frozen()


SMALL = {"blocks": 1, "channels": 16}


@pytest.mark.filterwarnings("error:An illegal action")
@pytest.mark.parametrize(
    ("name", "steps", "options"),
    [
        ("ppo", 30_000, SMALL),
        ("klent", 20_000, SMALL),
        ("dqn", 20_000, SMALL | {"batch_size": 64, "num_envs": 64, "exploration_steps": 10_000}),
    ],
)
def test_the_single_file_learners_learn_with_legal_moves_alone(name, steps, options):
    game = boardgym.load_game("ConnectFour", rows=4, columns=4, connect=3)
    ends = [random_game(game, seed)[-2:] for seed in range(200)]
    chances = [state for state, end in ends if end.returns().any()]

    def share_of_wins_taken(agent):
        return np.mean([after(state, agent.act(state)).is_terminal for state in chances])

    agent = trained(learner(name)(game, 0, **options), steps)
    assert share_of_wins_taken(agent) > share_of_wins_taken(boardgym.make_agent("random", 0)) + 0.2


@pytest.mark.filterwarnings("error:An illegal action")
@pytest.mark.parametrize(
    ("name", "options"),
    [("ppo", SMALL), ("klent", SMALL), ("dqn", SMALL | {"batch_size": 8, "snapshot_every": 4})],
)
def test_the_single_file_learners_play_four_player_blokus(name, options):
    agent = trained(learner(name)("Blokus-20x20", 0, num_envs=4, **options), 400)
    state = boardgym.load_game("Blokus-20x20").new_state()
    assert state.action_mask()[agent.act(state)]


@pytest.mark.parametrize("name", LEARNERS)
def test_the_single_file_learners_end_with_a_match(name, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [name, "--minutes", "0"])
    monkeypatch.setattr("torch.set_num_threads", lambda count: None)
    runpy.run_path(str(LEARNERS[name]), run_name="__main__")
    assert "greedy is stronger" in capsys.readouterr().out


@on_work_clock
def test_the_study_rates_its_four_learners(tmp_path):
    run_study = runpy.run_path(str(EXAMPLES / "study.py"))["run_study"]
    game = "ConnectFour:rows=3,columns=3,connect=3"
    result = run_study(tmp_path, game, minutes=0.002, seeds=1, checkpoints=1)
    rated = {row["learner"] for row in result.curves()}
    assert not result.failures and rated > {"alphazero", "prioritised", "ppo", "dqn"}


def test_the_tour_runs_and_shows_its_pictures():
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", 4)
    nbformat.validate(notebook)
    NotebookClient(notebook, timeout=600, startup_timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pictures = [output.data["image/png"] for output in outputs if "data" in output]
    sizes = [Image.open(io.BytesIO(base64.b64decode(text))).size for text in pictures]
    assert len(set(pictures)) == 3 and min(map(min, sizes)) > 200
    text = "".join(output.get("text", "") for output in outputs)
    assert "of 1,024 games" in text and "centre" in text and "forfeited" not in text
