import copy
import hashlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import boardgym
from boardgym import BoardgymError, IllegalActionError
from support import ALL_GAMES, FAMILIES, after, position, random_game

seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("name", ALL_GAMES)
@given(seed=seeds)
@settings(max_examples=4)
def test_mask_list_and_play_agree_on_what_is_legal(name, seed):
    rng = np.random.default_rng(seed)
    *states, last = random_game(name, seed)
    for state in states[:: len(states) // 12 + 1]:
        mask = state.action_mask()
        assert mask.dtype == bool and mask.any()
        assert np.array_equal(np.flatnonzero(mask), state.legal_actions())
        assert set(np.unique(state.observation())) <= {0, 1}
        for action in rng.permutation(np.flatnonzero(~mask))[:4]:
            before = state.words.copy(), state.history
            with pytest.raises(IllegalActionError, match="is illegal"):
                state.play(action)
            assert np.array_equal(state.words, before[0]) and state.history == before[1]
    assert last.to_play is None and not last.action_mask().any()
    winners = last.scores() == last.scores().max()
    assert np.allclose(last.returns(), np.where(winners, len(winners) / winners.sum() - 1, -1))
    assert not states[-1].returns().any()
    with pytest.raises(IllegalActionError, match="over"):
        last.play(0)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_is_equal_and_independent(name, clone):
    state = random_game(name, 1)[4]
    twin = clone(state)
    assert twin.game == state.game and twin.history == state.history
    assert np.array_equal(twin.observation(), state.observation())
    twin.play(twin.legal_actions()[0])
    assert len(state.history) == 4
    assert not np.array_equal(twin.observation(0), state.observation(0))


@pytest.mark.parametrize("action", [-1, 7, 10**30, 1.5, 2.0, None, "3", True, np.nan, [1]])
def test_what_is_no_action_never_reaches_a_kernel(action):
    state = position("ConnectFour")
    with pytest.raises(IllegalActionError, match="from 0 to 6"):
        state.play(action)
    assert state.history == []


@pytest.mark.parametrize("player", [-1, 2, 0.5, "0"])
def test_what_is_no_player_is_refused(player):
    state = position("ConnectFour")
    for call in (
        state.observation,
        lambda p: state.play(0, p),
        lambda p: state.game.new_state(to_play=p),
    ):
        with pytest.raises(BoardgymError, match="from 0 to 1"):
            call(player)


@pytest.mark.parametrize("name", ALL_GAMES)
def test_every_action_survives_its_text(name):
    game = boardgym.load_game(name)
    for action in range(game.num_actions):
        assert game.parse_action(f" {game.format_action(action).swapcase()} ") == action


@pytest.mark.parametrize("name", FAMILIES)
@given(text=st.text("abej1790, PASé\n-", max_size=12))
def test_any_text_is_a_move_or_a_clear_error(name, text):
    game = boardgym.load_game(name)
    try:
        assert 0 <= game.parse_action(text) < game.num_actions
    except IllegalActionError as error:
        assert "Moves are written like" in str(error)


@pytest.mark.parametrize(
    ("name", "count"), list(zip(ALL_GAMES, [2, 4, 4, 4, 8, 8, 8, 8])), ids=ALL_GAMES
)
def test_each_symmetry_maps_a_game_to_a_game(name, count):
    game = boardgym.load_game(name)
    assert len({symmetry.actions.tobytes() for symmetry in game.symmetries}) == count
    states = random_game(game, 5)
    for symmetry in game.symmetries:
        image = game.new_state(to_play=symmetry.seats[0])
        for state, (player, action) in zip(states, states[-1].history):
            assert image.to_play == symmetry.seats[player]
            assert np.array_equal(
                image.observation(), symmetry.map_observation(state.observation())
            )
            assert np.array_equal(image.action_mask(), symmetry.map_policy(state.action_mask()))
            image.play(symmetry.actions[action])
        assert np.array_equal(image.returns()[list(symmetry.seats)], states[-1].returns())


CHECKSUMS = {
    "ConnectFour": (7, (6, 7, 2), "9ce6eb32b1f2"),
    "Blokus-7x7": (919, (7, 7, 6), "a7ece01e8b1f"),
    "Blokus-14x14": (13729, (14, 14, 6), "8d4c73b12fbf"),
    "Blokus-20x20": (30433, (20, 20, 12), "cd588389fb13"),
    "Go-9x9": (82, (9, 9, 17), "91db32cb4832"),
    "Go-13x13": (170, (13, 13, 17), "494e84030208"),
    "Go-19x19": (362, (19, 19, 17), "c6309915a2ca"),
}


@pytest.mark.parametrize("name", CHECKSUMS)
def test_action_numbers_and_planes_never_change(name):
    assert checksum(name) == CHECKSUMS[name]


def checksum(name):
    state = position(name)
    game = state.game
    digest = hashlib.sha256(" ".join(map(game.format_action, range(game.num_actions))).encode())
    while not state.is_terminal:
        legal = state.legal_actions()
        state = after(state, legal[(7 + 31 * len(state.history)) % len(legal)])
        for player in range(game.num_players):
            digest.update(state.observation(player).tobytes())
    return game.num_actions, game.observation_shape, digest.hexdigest()[:12]
