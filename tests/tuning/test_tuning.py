import json
from dataclasses import replace

import optuna
import pytest

from boardgym import BoardgymError
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.tuning import space, study, tune
from boardgym_agents.tuning.space import Space, default_space
from support import on_work_clock

SPACE = "learning_rate = { low = 1e-4, high = 0.01, log = true }\nblocks = [1, 2]\nchannels = 8\n"


@pytest.fixture(autouse=True)
def _train_by_steps(monkeypatch):
    """Give each trial a budget of steps, so that it learns as much on a busy machine."""

    def by_steps(train, small):
        def wrapped(game, out, settings, callback, **options):
            # At its first checkpoint AlphaZero has not learnt yet, so no trial is pruned there.
            def later_callback(metrics, run):
                return metrics.get("checkpoint") == 1 or callback(metrics, run)

            settings = replace(settings, minutes=None, **small)
            return train(game, out, settings, callback=later_callback, **options)

        return wrapped

    shallow = {"simulations": 2, "search_batch": 2, "batch_size": 8}
    budgets = {"alphazero": shallow | {"steps": 3000}, "ppo": {"steps": 3000, "num_envs": 4}}
    for algorithm, (train, kind) in list(study._TRAINERS.items()):
        monkeypatch.setitem(study._TRAINERS, algorithm, (by_steps(train, budgets[algorithm]), kind))


def trials_in(folder):
    return optuna.load_study(
        study_name="boardgym", storage=f"sqlite:///{folder / 'study.db'}"
    ).trials


@pytest.mark.parametrize(
    ("algorithm", "settings"), [("alphazero", AlphaZeroSettings), ("ppo", PPOSettings)]
)
@on_work_clock
def test_a_study_resumes_prunes_and_writes_settings_that_train_takes(
    algorithm, settings, tmp_path, monkeypatch
):
    (tmp_path / "space.toml").write_text(SPACE)
    options = {
        "minutes": 0.02,
        "space": tmp_path / "space.toml",
        "opponents": ["random"],
        "workers": 1,
    }
    real = study.match_score
    scores = []

    def worse_and_worse(*arguments):
        scores.append(real(*arguments) / 1000 + 0.9 - 0.01 * len(scores))
        if len(scores) == 1:
            raise KeyboardInterrupt
        return scores[-1]

    monkeypatch.setattr(study, "match_score", worse_and_worse)
    with pytest.raises(KeyboardInterrupt):
        tune(algorithm, "TicTacToe", tmp_path / "out", trials=4, games=2, **options)
    best = tune(algorithm, "TicTacToe", tmp_path / "out", trials=4, games=2, **options)
    cut_off, *trials = trials_in(tmp_path / "out")
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 3 + ["PRUNED"]
    assert cut_off.params == trials[0].params != trials[1].params
    assert settings.from_toml(best) == settings(channels=8, **trials[0].params)
    assert {"learning_rate", "batch_size", "blocks"} < dict(
        Space(settings, default_space(algorithm, False)).describe()
    ).keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("block = [1, 2]", "Did you mean 'blocks'"),
        ("blocks = { low = 1, hihg = 3 }", "Did you mean 'high'"),
        ("blocks = { low = 3, high = 1 }", "low at most high"),
        ("blocks = [1, 2.5]", "valid integer"),
        ("blocks = 2", "nothing to tune"),
        ("mlp_width = [8, 16]", "mlp_width has no effect"),
        ("minutes = [1, 2]", "same for all trials"),
        ('blocks = [1, 2]\nopponents = ["os.abort"]', "runs code"),
    ],
)
def test_a_mistaken_space_is_refused(tmp_path, text, message):
    (tmp_path / "space.toml").write_text(text)
    with pytest.raises(BoardgymError, match=message):
        tune("ppo", "ConnectFour", tmp_path / "out", space=tmp_path / "space.toml")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("exploration = [1.25, 2]", {}),
        ('recipe = ["gumbel", "alphazero"]\narena_games = 10', {}),
        ("value_scale = { low = 0.1, high = 1 }", {"recipe": "alphazero"}),
        ("blocks = [1, 2]", {"network": "own_networks.Mlp"}),
    ],
)
def test_a_setting_that_no_trial_would_read_is_refused(tmp_path, text, options):
    (tmp_path / "space.toml").write_text(text)
    quick = {"minutes": 0.005, "trials": 1, "opponents": ["random"], "games": 2}
    with pytest.raises(BoardgymError, match="has no effect"):
        tune(
            "alphazero",
            "TicTacToe",
            tmp_path / "out",
            space=tmp_path / "space.toml",
            **quick | options,
        )


def test_a_trial_draws_only_what_its_recipe_reads():
    table = {"exploration": [1, 2], "candidates": 4, "recipe": ["gumbel", "alphazero"]}
    space = Space(AlphaZeroSettings, table)
    space.refuse_unread()
    for recipe, expected in (("gumbel", {"candidates": 4}), ("alphazero", {"exploration": 2})):
        trial = optuna.trial.FixedTrial({"recipe": recipe, "exploration": 2})
        assert space.draw(trial) == {"recipe": recipe, **expected}
        assert trial.params.keys() <= {"recipe", *expected}


@pytest.mark.parametrize("recipe", ["gumbel", "alphazero"])
def test_the_default_space_fits_the_recipe(recipe, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_run_trial", lambda *_: (0.5, optuna.trial.TrialState.COMPLETE))
    best = tune("alphazero", "TicTacToe", tmp_path, recipe=recipe, trials=1, opponents=["random"])
    names = {line.split()[0] for line in best.read_text().splitlines()}
    is_gumbel = recipe == "gumbel"
    assert AlphaZeroSettings.from_toml(best).recipe == recipe
    assert ("value_scale" in names, "exploration" in names) == (is_gumbel, not is_gumbel)


@on_work_clock
def test_a_users_network_is_tuned_and_needed_again_to_resume(tmp_path):
    options = {"minutes": 0.005, "trials": 1, "opponents": ["random"], "games": 2, "workers": 1}
    best = tune("ppo", "TicTacToe", tmp_path, network="own_networks.Mlp:width=16", **options)
    (run,) = (tmp_path / "trials").iterdir()
    assert "blocks" not in best.read_text() and "own_networks.Mlp" in (run / "run.json").read_text()
    with pytest.raises(BoardgymError, match="Pass it again"):
        tune("ppo", "TicTacToe", tmp_path, **options)


@on_work_clock
def test_a_study_keeps_its_ranges_when_the_defaults_change(tmp_path, monkeypatch):
    options = {"minutes": 0.005, "opponents": ["random"], "games": 2, "workers": 1}
    with monkeypatch.context() as patch:
        patch.setitem(space._DEFAULT_SPACES["ppo"], "gae_lambda", {"low": 0.98, "high": 1})
        tune("ppo", "TicTacToe", tmp_path, trials=1, **options)
    tune("ppo", "TicTacToe", tmp_path, trials=2, **options)
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("trials/*/run.json")]
    assert len(runs) == 2 and all(run["settings"]["gae_lambda"] >= 0.98 for run in runs)
