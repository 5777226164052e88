import numpy as np
import pytest

import boardgym
from boardgym.tournament.mistakes import read_positions
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.search import Search, SearchSettings, UniformEvaluator, tree
from support import REFERENCE, after, position, random_game
from toy_games import DRAW, FOUR_PLAYERS, LOSS, SKIPPED_TURN, WIN, TreeGame

KINDS = {
    "puct": SearchSettings(),
    "puct with virtual loss": SearchSettings(leaves=8),
    "gumbel": SearchSettings(gumbel=True),
    "gumbel with virtual loss": SearchSettings(gumbel=True, leaves=8),
}
each_kind = pytest.mark.parametrize("settings", KINDS.values(), ids=KINDS)


def search(state, settings, simulations, evaluator=None, seed=0, **options):
    evaluator = evaluator or UniformEvaluator(state.game)
    return Search(state.game, evaluator, settings, 1).run([state], [seed], simulations, **options)[
        0
    ]


def by_node(logits, chances):
    """An evaluator for a two-player TreeGame: root logits, and the mover's chance in each node."""

    def evaluate(planes, scalars):
        nodes = planes[:, 0, :, 0].argmax(1)
        policy = np.zeros((len(nodes), 256 + 4 + 1), np.float32)
        policy[nodes == 0, 256 : 256 + len(logits)] = logits
        values = np.zeros((len(nodes), 4), np.float32)
        chance = np.array([chances(node) for node in nodes])
        values[:, 0] = np.log(chance / (1 - chance))
        return policy, values

    return evaluate


def corridor(length):
    """Forced moves of player 0, too many for a short search to see the end of."""
    return (0, [corridor(length - 1)]) if length else DRAW


def hashed(game):
    """An arbitrary but fixed function of the position, which notes the size of each call."""
    encoding = encoding_of(game)
    rng = np.random.default_rng(0)
    size = encoding.rows * encoding.columns * encoding.planes
    weights = rng.integers(-2, 3, (size, encoding.policy_size + 4)).astype(np.float32) / 16

    def evaluate(planes, scalars):
        evaluate.batches.append(planes.copy())
        outputs = planes.reshape(len(planes), -1) @ weights
        outputs[:, -1] = 0
        return outputs[:, 4:].copy(), outputs[:, :4].copy()

    evaluate.batches = []
    return evaluate


def test_puct_visits_as_worked_out_by_hand():
    # Priors 3/4 and 1/4, Q 0.4 and 0.7, root value 0.5, c = 1. With N visits at the root:
    #   N  first: Q + 0.75 sqrt(N) / (1 + n)    second: Q + 0.25 sqrt(N) / (1 + n)
    #   1  0.50 + 0.75 = 1.25  <-               0.50 + 0.25 = 0.75
    #   2  0.40 + 0.53 = 0.93  <-               0.45 + 0.35 = 0.80   (untried: the root's mean)
    #   3  0.40 + 0.43 = 0.83                   0.43 + 0.43 = 0.87  <-
    #   4  0.40 + 0.50 = 0.90                   0.70 + 0.25 = 0.95  <-
    #   5  0.40 + 0.56 = 0.96  <-               0.70 + 0.19 = 0.89
    state = TreeGame((0, [corridor(15), corridor(15)])).new_state()
    evaluator = by_node(
        [np.log(3), 0], lambda node: 0.5 if node == 0 else 0.4 if node <= 16 else 0.7
    )
    settings = SearchSettings(exploration=1.0, first_play_reduction=0.0)
    visits = [search(state, settings, n, evaluator).visits.tolist() for n in range(1, 6)]
    assert visits == [[1, 0], [2, 0], [2, 1], [2, 2], [3, 2]]


def test_a_cautious_search_plays_by_value_when_visits_still_follow_the_prior():
    state = TreeGame((0, [corridor(15), corridor(15)])).new_state()
    evaluator = by_node([1.5, 0], lambda node: 0.5 if node == 0 else 0.3 if node <= 16 else 0.7)
    plain, cautious = (
        search(state, SearchSettings(exploration=10, caution=caution), 14, evaluator)
        for caution in (0.0, 0.3)
    )
    assert plain.visits[0] > plain.visits[1] > 0 and (plain.action, cautious.action) == (0, 1)


def test_a_prior_temperature_spreads_the_visits_but_not_the_reported_priors():
    state = TreeGame((0, [corridor(15), corridor(15)])).new_state()
    evaluator = by_node([np.log(9), 0], lambda node: 0.5)
    settings = SearchSettings(prior_temperature=2.0, first_play_reduction=0.0)
    found = search(state, settings, 14, evaluator)
    assert found.visits.tolist() == [11, 3] and found.priors == pytest.approx([0.9, 0.1])


def test_a_search_too_large_for_memory_is_refused_and_a_timed_one_stops(monkeypatch):
    state = position("Go-9x9")
    with pytest.raises(boardgym.BoardgymError, match="GB of memory"):
        boardgym.make_agent("alphazero:uniform=true,simulations=1000000000").act(state)
    monkeypatch.setattr(tree, "memory", lambda: 2**20)
    with pytest.raises(boardgym.BoardgymError, match="outgrown"):
        search(state, SearchSettings(), 10**4)
    found = search(state, SearchSettings(leaves=8), 10**9, deadline=1e18)
    assert 100 < found.visits.sum() < 10**4


def test_sequential_halving_and_the_improved_policy_as_worked_out_by_hand():
    # 16 simulations: two for each of four moves, then four more for each of the better two.
    state = TreeGame((0, [corridor(15)] * 4)).new_state()
    q, logits = np.array([0.30, 0.52, 0.55, 0.40]), np.array([1.0, 0.5, 0.0, 0.0])
    evaluator = by_node(logits, lambda node: q[(node - 1) // 16] if node else 0.5)
    found = search(state, SearchSettings(gumbel=True, value_scale=0.5), 16, evaluator)
    assert found.visits.tolist() == [2, 6, 6, 2] and found.action == 2
    improved = np.exp(logits + (50 + 6) * 0.5 * q)
    assert found.policy == pytest.approx(improved / improved.sum(), rel=1e-3)


def test_gumbel_noise_samples_from_the_prior_and_dirichlet_noise_varies_the_visits():
    state = TreeGame((0, [corridor(15)] * 2)).new_state()
    evaluator = by_node([np.log(3), 0], lambda node: 0.5)
    gumbel = Search(state.game, evaluator, SearchSettings(gumbel=True), 1000)
    firsts = [
        found.action == 0 for found in gumbel.run([state] * 1000, range(1000), 2, explores=True)
    ]
    assert np.mean(firsts) == pytest.approx(0.75, abs=0.04)
    puct = Search(
        state.game, evaluator, SearchSettings(noise_share=1.0, noise_concentration=2.0), 1000
    )
    puct.run([state] * 1000, range(1000), 1, explores=True)
    noise = puct.forest.edges["prior"][:, 0]  # Dirichlet(1, 1) is uniform.
    assert np.quantile(noise, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.05)


@each_kind
def test_a_skipped_turn_is_proven_for_the_right_player(settings):
    found = search(TreeGame(SKIPPED_TURN).new_state(), settings, 50)
    assert (
        found.proven and found.value[:2].tolist() == [1, 0] and found.policy.tolist() == [0, 1, 0]
    )


@each_kind
def test_four_players_each_follow_their_own_value(settings):
    found = search(TreeGame(FOUR_PLAYERS, 4).new_state(), settings, 200)
    assert found.action == 1 and found.proven
    assert found.value[:4] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])


@each_kind
def test_a_proven_loss_is_avoided_whatever_the_prior_says(settings):
    state = TreeGame((0, [(1, [WIN, LOSS]), corridor(19)])).new_state()
    assert search(state, settings, 12, by_node([30, 0], lambda node: 0.5)).action == 1


@pytest.mark.parametrize("settings", [KINDS["puct"], KINDS["puct with virtual loss"]])
def test_late_solved_positions_are_proven_with_their_true_value(settings):
    solved = read_positions(boardgym.load_game("Blokus-7x7"), REFERENCE / "blokus_7x7_solved.txt")
    late = [entry for entry in solved if len(entry.state.history) >= 7]
    assert len(late) >= 5
    for state, value, best in late:
        found = search(state, settings, 20_000)
        assert found.action in best
        assert not found.proven or 2 * found.value[state.to_play] - 1 == value


def test_priors_survive_when_all_the_mass_is_on_illegal_moves():
    state = position("ConnectFour", "1 1 1 1 1 1")

    def evaluator(planes, scalars):
        policy = np.full((len(planes), 43), -1e30, np.float32)
        policy[:, :42].reshape(-1, 6, 7)[:] += 2e30 * planes[:, :1, :, :2].any(3)
        return policy, np.zeros((len(planes), 4), np.float32)

    assert search(state, SearchSettings(), 0, evaluator).priors == pytest.approx([1 / 6] * 6)


@each_kind
def test_a_search_is_the_same_alone_in_a_batch_or_with_a_warm_cache(settings):
    states = random_game("Blokus-7x7", 0)[:6]
    evaluator = hashed(states[0].game)
    together = Search(states[0].game, evaluator, settings, 6)
    results = [together.run(states, range(6), 100) for _ in range(2)]
    results.append(
        [search(state, settings, 100, evaluator, seed) for seed, state in enumerate(states)]
    )
    visits = [[found.visits.tolist() for found in result] for result in results]
    assert visits[0] == visits[1] == visits[2]


def test_no_position_or_mirror_image_is_evaluated_twice():
    state = position("ConnectFour")
    evaluator = hashed(state.game)
    Search(state.game, evaluator, SearchSettings(), 3, cache_bits=20).run(
        [state] * 3, range(3), 150
    )
    seen = [min(p.tobytes(), p[:, ::-1].tobytes()) for p in np.concatenate(evaluator.batches)]
    assert len(seen) == len(set(seen)) < 150


def test_virtual_loss_fills_the_batches_of_a_single_search():
    state = position("Go-9x9", "E5 C3")
    evaluator = hashed(state.game)
    found = search(state, SearchSettings(leaves=8), 400, evaluator)
    assert found.visits.sum() == 400 and np.median([len(batch) for batch in evaluator.batches]) == 8


def test_priors_come_back_from_the_symmetry_that_the_network_saw():
    def next_to_stones(planes, scalars):
        policy = np.zeros((len(planes), 83), np.float32)
        for axis in (1, 2):
            for step in (-1, 1):
                policy[:, :81] += np.roll(planes[..., 1], step, axis).reshape(-1, 81)
        return policy, np.zeros((len(planes), 4), np.float32)

    for action in (11, 15, 29, 57, 69):
        found = search(after(position("Go-9x9"), action), SearchSettings(), 0, next_to_stones)
        favourites = found.actions[found.priors > found.priors.mean()]
        assert sorted(favourites - action) == [-9, -1, 1, 9]
