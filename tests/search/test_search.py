import numpy as np
import pytest

import boardgym
from boardgym.tournament.mistakes import read_positions
from boardgym_agents.search import GUMBEL, BatchedSearch, SearchSettings, UniformEvaluator, tree
from evaluators import arbitrary, one_by_one
from support import REFERENCE, after, position, random_game
from toy_games import (
    DRAW,
    FOUR_PLAYERS,
    KINGMAKER,
    LOSS,
    SKIPPED_TURN,
    WIN,
    BlindGame,
    SignedGame,
    TreeGame,
)

KINDS = {
    "puct": SearchSettings(),
    "puct with virtual loss": SearchSettings(leaves=8),
    "gumbel": SearchSettings(rule=GUMBEL),
    "gumbel with virtual loss": SearchSettings(rule=GUMBEL, leaves=8),
}
each_kind = pytest.mark.parametrize("settings", KINDS.values(), ids=KINDS)


def search(state, settings, simulations, evaluator=None, seed=0, **options):
    """The conclusion, with its arrays in the order of the actions."""
    driver = BatchedSearch(state.game, evaluator or UniformEvaluator(state.game), settings, 1)
    (found,) = driver.run([state], [seed], simulations, **options)
    order = found.actions.argsort()
    arrays = ("actions", "priors", "visits", "policy")
    return found._replace(**{name: getattr(found, name)[order] for name in arrays})


def by_node(logits, chances):
    """An evaluator for a two-player TreeGame: root logits, and the mover's chance in each node."""

    def function(observation, legal):
        node = observation.argmax()
        chance = chances(node)
        return np.zeros(4) if node else logits, [chance, 1 - chance, 0, 0]

    return one_by_one(function)


def corridor(length):
    """Forced moves of player 0, too many for a short search to see the end of."""
    return (0, [corridor(length - 1)]) if length else DRAW


def hashed(game):
    return one_by_one(arbitrary(game))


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
    q = np.array([0.30, 0.52, 0.55, 0.40])
    logits = np.array([1.0, 0.5, 0.0, 0.0])
    evaluator = by_node(logits, lambda node: q[(node - 1) // 16] if node else 0.5)
    found = search(state, SearchSettings(rule=GUMBEL, value_scale=0.5), 16, evaluator)
    assert found.visits.tolist() == [2, 6, 6, 2] and found.action == 2
    improved = np.exp(logits + (50 + 6) * 0.5 * q)
    assert found.policy == pytest.approx(improved / improved.sum(), rel=1e-3)


def test_gumbel_noise_samples_from_the_prior_and_dirichlet_noise_varies_the_visits():
    state = TreeGame((0, [corridor(15)] * 2)).new_state()
    evaluator = by_node([np.log(3), 0], lambda node: 0.5)
    gumbel = BatchedSearch(state.game, evaluator, SearchSettings(rule=GUMBEL), 1000)
    firsts = [
        found.action == 0 for found in gumbel.run([state] * 1000, range(1000), 2, explores=True)
    ]
    assert np.mean(firsts) == pytest.approx(0.75, abs=0.04)
    puct = BatchedSearch(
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


def test_priors_survive_logits_far_from_zero():
    for logit in (-1e30, 1e30):
        evaluator = one_by_one(lambda *_, logit=logit: (np.full(7, logit), [0.5, 0.5, 0, 0]))
        found = search(position("ConnectFour", "1 1 1 1 1 1"), SearchSettings(), 0, evaluator)
        assert found.priors == pytest.approx([1 / 6] * 6)


@each_kind
def test_a_search_is_the_same_alone_in_a_batch_or_with_a_warm_cache(settings):
    states = random_game("Blokus-7x7", 0)[:6]
    evaluator = hashed(states[0].game)
    together = BatchedSearch(states[0].game, evaluator, settings, 6)
    results = [together.run(states, range(6), 100) for _ in range(2)]
    results.append(
        [search(state, settings, 100, evaluator, seed) for seed, state in enumerate(states)]
    )
    forgetful = BatchedSearch(states[0].game, evaluator, settings, 6, cache_bits=6)
    results.append(forgetful.run(states, range(6), 100))
    visits = [[dict(zip(f.actions, f.visits)) for f in result] for result in results]
    assert visits[0] == visits[1] == visits[2] == visits[3]


def test_no_position_or_mirror_image_is_evaluated_twice():
    state = position("ConnectFour")
    evaluator = hashed(state.game)
    BatchedSearch(state.game, evaluator, SearchSettings(), 3, cache_bits=20).run(
        [state] * 3, range(3), 150
    )
    seen = [min(p.tobytes(), p[:, ::-1].tobytes()) for p in np.concatenate(evaluator.batches)]
    assert len(seen) == len(set(seen)) < 150


def test_virtual_loss_fills_the_batches_of_a_single_search():
    state = position("Go-9x9", "E5 C4")
    logits = arbitrary(state.game)
    evaluator = one_by_one(lambda *seen: (logits(*seen)[0], [0.5, 0.5, 0, 0]))
    found = search(state, SearchSettings(leaves=8), 400, evaluator)
    assert found.visits.sum() == 400 and np.median([len(batch) for batch in evaluator.batches]) == 8


def test_priors_come_back_from_the_symmetry_that_the_network_saw():
    @one_by_one
    def next_to_stones(observation, legal):
        near = sum(np.roll(observation[..., 1], s, axis) for axis in (0, 1) for s in (-1, 1))
        return np.r_[near.ravel(), 0], [0.5, 0.5, 0, 0]

    for action in np.arange(81).reshape(9, 9)[1:-1, 1:-1].ravel():
        found = search(after(position("Go-9x9"), action), SearchSettings(), 0, next_to_stones)
        favourites = found.actions[found.priors > found.priors.mean()]
        assert sorted(favourites - action) == [-9, -1, 1, 9]


@each_kind
def test_ties_break_evenly_and_by_the_seed_at_the_root_and_below_it(settings):
    state = TreeGame((0, [(0, [corridor(9)] * 4)] * 4)).new_state()
    driver = BatchedSearch(state.game, UniformEvaluator(state.game), settings, 1)

    def lines():
        return [driver.analyze(state, seed, 6, np.inf).candidates[0].line for seed in range(200)]

    for depth in (0, 1):
        counts = np.bincount([line[depth] for line in lines() if len(line) > depth], minlength=4)
        assert counts.sum() > 60 and counts.min() > counts.sum() / 8
    assert lines() == lines()


@pytest.mark.parametrize("kind", ["puct", "gumbel"])
def test_a_search_without_knowledge_varies_its_opening_and_beats_random(kind):
    spec = f"alphazero:uniform=true,simulations=100,search={kind}"
    start = position("Blokus-7x7")
    assert len(set(boardgym.make_agent(spec).act_batch([start] * 60, range(60)))) > 15
    result = boardgym.round_robin("Blokus-7x7", [spec, "random"], games=300, workers=0)
    assert result["random"].score < 0.42


def test_batches_stay_full_where_every_utility_is_negative():
    state = random_game("Blokus-20x20", 0)[20]
    evaluator = one_by_one(lambda *_: (np.zeros(30_433), [0.25] * 4 + [-0.7] * 4))
    search(state, SearchSettings(leaves=8, score_weight=3.0), 400, evaluator)
    assert np.median([len(batch) for batch in evaluator.batches]) == 8


@each_kind
def test_a_third_players_tie_proves_nothing_and_the_forced_win_is_found(settings):
    state = TreeGame(KINGMAKER, 4).new_state()
    for seed in range(20):
        found = search(state, settings, 200, seed=seed)
        assert found.action == 1 and found.proven and found.policy.tolist() == [0, 1]


def test_positions_that_look_alike_but_allow_other_moves_are_cached_apart():
    game = BlindGame((0, [corridor(3), (0, [corridor(3)] * 3)]))
    calls = []

    @one_by_one
    def evaluator(observation, legal):
        calls.append(len(legal))
        return np.arange(4), [0.5, 0.5, 0, 0]

    search(game.new_state(), SearchSettings(rule=GUMBEL), 2, evaluator)
    assert sorted(calls) == [1, 2, 3]


def test_the_evaluator_sees_observations_that_are_not_binary_as_they_are():
    state = SignedGame((0, [corridor(3), corridor(3)])).new_state()
    evaluator = hashed(state.game)
    search(state, SearchSettings(rule=GUMBEL), 50, evaluator)
    assert sorted(np.concatenate(evaluator.batches)[:, 0, 0, 0]) == [-4, -3, -2, 0, 1, 2, 3]


def test_a_lost_move_stays_ruled_out_however_bad_the_others_look():
    state = TreeGame((0, [(1, [LOSS]), corridor(19)])).new_state()
    evaluator = one_by_one(lambda *_: (np.zeros(4), [0.1, 0.9, -0.9, 0.9]))
    settings = SearchSettings(rule=GUMBEL, score_weight=3.0, value_scale=100.0)
    found = search(state, settings, 8, evaluator)
    assert found.action == 1 and found.policy[1] > 0.999


def test_a_temperature_samples_by_a_power_of_the_visits():
    state = TreeGame((0, [corridor(15)] * 2)).new_state()
    settings = SearchSettings(first_play_reduction=0.0)
    driver = BatchedSearch(state.game, by_node([np.log(3), 0], lambda node: 0.5), settings, 1000)
    for temperature in (0.5, 2):
        found = driver.run([state] * 1000, range(1000), 12, temperature=temperature)
        weights = dict(zip(found[0].actions, found[0].visits ** (1 / temperature)))
        share = np.mean([conclusion.action == 0 for conclusion in found])
        assert share == pytest.approx(weights[0] / sum(weights.values()), abs=0.04)
