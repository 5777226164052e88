"""RecordTransitions, against plain bookkeeping on single games."""

import copy
import pickle
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import vector as wrappers
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics

import boardgym
from boardgym import BoardgymError, IllegalActionError
from boardgym.envs import BoardGameEnv, BoardGameVectorEnv, RecordTransitions
from support import position
from toy_games import SKIPPED_TURN, TreeGame

ID = "boardgym/ConnectFour-v0"
MODES = ["next_step", "same_step", "disabled"]


def eight_player_game():
    """Anyone may move next, so seats move twice running, are skipped, or never move."""
    rng = np.random.default_rng(0)

    def grow(depth):
        if depth == 0:
            return rng.integers(3, size=8).tolist()
        return int(rng.integers(8)), [grow(depth - 1) for _ in range(1 + (depth % 2 == 0))]

    return TreeGame(grow(11), players=8)


@dataclass
class Move:
    """A move with the fields of a transition. The remaining fields are added when it completes."""

    env: int
    seat: int
    observations: np.ndarray
    masks: np.ndarray
    actions: int
    step: int
    rewards: float = 0.0
    following: "Move | None" = None


class Bookkeeper:
    """Plays one environment's episodes again on a single one, and notes each seat's moves."""

    def __init__(self, index, game, limit, **options):
        self.index = index
        self.env = BoardGameEnv(game, **options)
        self.limit = limit

    def reset(self, seed=None):
        self.env.reset(seed=seed)
        self.open = {}  # By seat, the move that waits for its transition.
        self.latest = {}  # By seat, the latest move.
        self.length = 0
        self.is_over = False

    def step(self, action, step):
        state = self.env.game_state
        mover = state.to_play
        move = Move(self.index, mover, state.observation(), state.action_mask(), action, step)
        if mover in self.latest:
            self.latest[mover].following = move
        self.open[mover] = move
        self.latest[mover] = move
        _, _, terminated, _, info = self.env.step(action)
        self.length += 1
        truncated = self.length == self.limit
        completed = []
        self.is_over = terminated or truncated
        for seat, move in sorted(self.open.items()):
            move.rewards += info["rewards"][seat]
            has_turn = seat == state.to_play and not terminated
            if has_turn or self.is_over:
                move.next_observations = state.observation(seat)
                move.next_masks = state.action_mask() & has_turn
                move.terminated = terminated
                move.truncated = truncated
                completed.append(self.open.pop(seat))
        return completed


def play(game, mode, steps, limit=None, size=3, slips=0.0, resets=0.0, keywords=None, **options):
    """Yield, after each step, the wrapper and the moves that it should have completed.

    `slips` is the chance of an illegal action, and `resets` that of a reset in mid-game.
    `keywords(step)` gives the values and extras for a step.
    """
    game = boardgym.load_game(game)
    rng = np.random.default_rng(0)
    options = {"opponent": None} | options
    bare = BoardGameVectorEnv(game, size, autoreset_mode=mode, max_episode_steps=limit, **options)
    envs = RecordTransitions(bare)
    books = [Bookkeeper(index, game, limit, **options) for index in range(size)]
    envs.reset(seed=7)
    for book in books:
        book.reset(7 + book.index)
    for step in range(steps):
        masks = bare.action_masks()
        actions = (rng.random(masks.shape) + (masks ^ (rng.random((size, 1)) < slips))).argmax(1)
        observations, *_, info = envs.step(actions, **(keywords(step) if keywords else {}))
        # The caller may overwrite these arrays, and the transitions must not change.
        observations[:] = 9
        info["action_mask"][:] = 9
        expected = []
        for book, action in zip(books, actions):
            if book.is_over:
                book.reset()
                continue
            expected += book.step(action, step)
            if book.is_over and mode == "same_step":
                book.reset()
        chosen = rng.random(size) < resets
        chosen |= [book.is_over and mode == "disabled" for book in books]
        if chosen.any():
            envs.reset(options={"reset_mask": chosen})
            for index in np.flatnonzero(chosen):
                books[index].reset()
        yield envs, expected


def assert_rows(found, moves, fields):
    for field in fields:
        rows = getattr(found, field)
        assert len(rows) == len(moves), field
        assert all(map(np.array_equal, rows, [getattr(move, field) for move in moves])), field


def checked_moves(*arguments, **options):
    moves = []
    for envs, expected in play(*arguments, **options):
        assert_rows(envs.transitions(), expected, envs.transitions()._fields)
        moves += expected
    return moves


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("reward", ["outcome", "score", "shaped"])
@pytest.mark.parametrize("opponent", [None, ["random", "greedy"]], ids=["alone", "opponents"])
def test_transitions_are_each_seats_own(mode, reward, opponent):
    moves = checked_moves("Blokus-7x7", mode, 40, reward=reward, opponent=opponent, opening_moves=2)
    assert {move.seat for move in moves if move.terminated and move.rewards < 0} == {0, 1}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("opponent", [None, "random"])
def test_forfeits_truncation_and_early_resets_are_followed(mode, opponent):
    options = {"reward": "shaped", "opponent": opponent, "slips": 0.1, "resets": 0.05}
    with pytest.warns(UserWarning, match="An illegal action"):
        moves = checked_moves("Blokus-7x7", mode, 60, limit=4, **options)
    assert any(not move.masks[move.actions] for move in moves)
    has_turn = {move.next_masks.any() for move in moves if move.truncated and not move.terminated}
    assert has_turn == ({True} if opponent else {True, False})


@pytest.mark.parametrize(
    ("game", "steps"), [("Blokus-20x20", 75), ("Go-9x9", 150), (eight_player_game(), 60)]
)
def test_every_seat_of_any_game_gets_its_last_reward(game, steps):
    moves = checked_moves(game, "same_step", steps, size=2, reward="shaped")
    seats = boardgym.load_game(game).num_players
    assert {move.seat for move in moves if move.terminated} == set(range(seats))


def test_a_seat_that_moves_twice_running_gets_both_transitions():
    envs = RecordTransitions(BoardGameVectorEnv(TreeGame(SKIPPED_TURN), opponent=None))
    envs.reset()
    for reward in (0, 1):
        envs.step([1])
        assert (envs.transitions().seat.tolist(), envs.transitions().rewards) == ([0], reward)


def test_large_transitions_that_are_held_are_never_overwritten():
    steps = [(envs.transitions(), moves) for envs, moves in play("Go-19x19", MODES[0], 7, size=200)]
    for found, moves in steps:
        assert_rows(found, moves, ["observations", "next_observations"])


def test_recording_begins_in_mid_game_survives_a_refused_step_and_is_copied():
    bare = gym.make_vec(ID, 1, opponent=None, on_illegal="raise")
    bare.reset(options={"state": position("ConnectFour", "1 1 1 1 1 1 2 3 2 3 2")})
    envs = RecordTransitions(bare)
    envs.step([2], values=[0.5])
    with pytest.raises(IllegalActionError):
        envs.step([0], values=[9])
    for version in (copy.deepcopy(envs), pickle.loads(pickle.dumps(envs)), envs):
        version.step([1], values=[0.25])
        assert version.transitions().actions.tolist() == [1, 2]
        assert version.advantages(critic).advantages.tolist() == [0.75, -1.5]


def test_episode_statistics_may_be_recorded_inside():
    envs = RecordTransitions(RecordEpisodeStatistics(gym.make_vec(ID, 1, opponent=None)))
    envs.reset()
    infos = [envs.step([column])[4] for column in (0, 1, 0, 1, 0, 1, 0)]
    assert infos[-1]["episode"]["l"] == 7 and envs.transitions().rewards.tolist() == [1, -1]


def critic(observations, masks):
    flat = observations.reshape(len(masks), -1)
    return np.sin(flat @ np.arange(flat.shape[1]) + masks.sum(1))


def value_of(step, env):
    return np.cos(3.0 * step + env)


def plain_advantage(move, moves, gamma, gae_lambda):
    later = 0.0
    if any(move.following is other for other in moves):
        later = value_of(move.following.step, move.env)
        later += gae_lambda * plain_advantage(move.following, moves, gamma, gae_lambda)
    elif not move.terminated:
        later = critic(move.next_observations[None], move.next_masks[None])[0]
    return move.rewards + gamma * later - value_of(move.step, move.env)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "options",
    [
        {"game": "Blokus-7x7", "reward": "shaped"},
        {"game": "Blokus-7x7", "opponent": "random", "limit": 4},
        pytest.param(
            {"game": eight_player_game(), "limit": 9, "slips": 0.05, "resets": 0.05},
            marks=pytest.mark.filterwarnings("ignore:An illegal action"),  # Slips are on purpose.
        ),
    ],
    ids=["alone", "opponent", "interrupted"],
)
def test_advantages_follow_each_seats_own_moves_and_open_moves_wait(mode, options):
    def keywords(step):  # Moves without values are left out.
        values = value_of(step, np.arange(3))
        return {} if step in (0, 20) else {"values": values, "steps": np.full((3, 2), step)}

    moves = []
    waited = 0
    start = 0
    for step, (envs, completed) in enumerate(
        play(mode=mode, steps=61, keywords=keywords, **options)
    ):
        moves += [move for move in completed if keywords(move.step)]
        if step in (1, 2, 15, 30, 31, 45, 60):
            rollout = envs.advantages(critic, gamma=0.9, gae_lambda=0.8)
            assert_rows(rollout, moves, rollout._fields[:8])
            assert rollout.extras["steps"].tolist() == [[move.step] * 2 for move in moves]
            expected = [plain_advantage(move, moves, 0.9, 0.8) for move in moves]
            assert rollout.advantages == pytest.approx(expected, abs=1e-5)
            values = [value_of(move.step, move.env) for move in moves]
            assert rollout.returns == pytest.approx(np.add(expected, values), abs=1e-5)
            waited += sum(move.step < start for move in moves)
            moves = []
            start = step + 1
    assert (waited > 0) == ("opponent" not in options)


def test_values_and_extras_may_be_tensors_and_are_copied():
    import torch

    envs = RecordTransitions(gym.make_vec(ID, 2))
    envs.reset(seed=0)
    log_probs = torch.tensor([-1.0, -2.0])
    envs.step(torch.tensor([3, 4]), torch.ones(2, 1, requires_grad=True), log_probs=log_probs)
    log_probs.zero_()
    rollout = envs.advantages(lambda observations, masks: torch.zeros(2, requires_grad=True))
    assert rollout.advantages.tolist() == [-1, -1]
    assert rollout.extras["log_probs"].tolist() == [-1, -2]


def test_misuse_is_explained_and_loses_no_move():
    sync = gym.make_vec(ID, 2, vectorization_mode="sync")
    for other in (gym.make(ID), sync, NormalizeReward(sync)):
        with pytest.raises(BoardgymError, match="make_vec"):
            RecordTransitions(other)
    envs = RecordTransitions(gym.make_vec(ID, 2))
    envs.reset(seed=0)
    envs.step([0, 0])
    with pytest.raises(BoardgymError, match="values="):
        envs.advantages(critic)
    envs.step([1, 1], values=[0, 0], log_probs=[0, 0])
    for call, words in [
        (lambda: envs.step([2, 2], log_probs=[0, 0]), "only for moves that have values"),
        (lambda: envs.step([2, 2], values=[0], log_probs=[0, 0]), "2 numbers"),
        (lambda: envs.step([2, 2], values=[0, 0], log_probs=0), "2 rows"),
        (lambda: envs.step([2, 2], values=[0, 0]), "same keywords"),
        (lambda: envs.advantages(np.zeros(2)), "must be a function"),
        (lambda: envs.advantages(critic, gamma=2), "gamma"),
        (lambda: envs.advantages(lambda observations, masks: masks), "critic's values"),
        (lambda: envs.advantages(lambda observations, masks: (masks, [0, 0])), "critic's values"),
    ]:
        with pytest.raises(BoardgymError, match=words):
            call()
    assert envs.advantages(critic).actions.tolist() == [1, 1]


@pytest.mark.parametrize("opponent", [None, "random"])
def test_wrappers_inside_apply_to_every_seats_observations_and_rewards(opponent):
    def make():
        return gym.make_vec(ID, 3, opponent=opponent)

    plain = RecordTransitions(make())
    flat = wrappers.FlattenObservation(wrappers.DtypeObservation(make(), np.float32))
    wrapped = RecordTransitions(wrappers.TransformReward(flat, lambda rewards: 3 * rewards))
    rng = np.random.default_rng(0)
    _, info = plain.reset(seed=0)
    wrapped.reset(seed=0)
    for _ in range(60):
        actions = (info["action_mask"] + rng.random((3, 7))).argmax(1)
        *_, info = plain.step(actions, values=np.zeros(3))
        wrapped.step(actions, values=np.zeros(3))
        expected, found = plain.transitions(), wrapped.transitions()
        for field in ("observations", "next_observations"):
            assert getattr(found, field).dtype == np.float32
            assert np.array_equal(getattr(found, field), getattr(expected, field).reshape(-1, 84))
        assert np.array_equal(found.rewards, 3 * expected.rewards)
    expected, found = (
        envs.advantages(lambda observations, masks: np.zeros(len(masks)))
        for envs in (plain, wrapped)
    )
    assert expected.rewards.min() == -1 and found.observations.shape[1:] == (84,)
    assert found.advantages == pytest.approx(3 * expected.advantages)


def test_normalising_wrappers_give_what_the_policy_saw_and_count_nothing_twice():
    def make():
        return NormalizeReward(wrappers.NormalizeObservation(gym.make_vec(ID, 1, opponent=None)))

    alone = make()
    envs = RecordTransitions(make())
    alone.reset(seed=0)
    seen = [envs.reset(seed=0)[0]]
    for action in (0, 1, 0, 1, 0, 1, 0):
        observations, reward, *_, info = envs.step([action])
        assert np.array_equal(observations, alone.step([action])[0])
        seen.append(observations)
    done = envs.transitions()
    assert reward[0] > 1 and done.rewards.tolist() == [reward[0], -reward[0]]
    assert np.array_equal(done.observations, np.concatenate([seen[6], seen[5]]))
    assert np.array_equal(done.next_observations[info["seat"]], seen[7])


def test_a_wrapper_whose_effect_is_unknown_is_refused():
    with pytest.raises(BoardgymError, match=r"what DictInfoToList does.*VectorObservationWrapper"):
        RecordTransitions(wrappers.DictInfoToList(gym.make_vec(ID, 2)))
