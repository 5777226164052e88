import numpy as np
import pytest

import boardgym
from boardgym.games import kernel
from boardgym.games.game import Variant
from boardgym.games.go.features import IS_BLACK, KOMI
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.alphazero.games import RESIGN, is_sound, join, one_game
from boardgym_agents.alphazero.replay import ReplayBuffer
from boardgym_agents.alphazero.samples import UNKNOWN_OWNER, Dataset
from boardgym_agents.alphazero.selfplay import SelfPlay, self_play_setup, td_targets
from boardgym_agents.alphazero.settings import simulations_at
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.search import BatchedSearch, SearchSettings, UniformEvaluator
from boardgym_agents.search.evaluator import score_scale
from boardgym_agents.search.tree import keep_subtree, tree_of
from boardgym_agents.training.resolution import resolve
from evaluators import arbitrary, one_by_one
from support import after, position, random_game
from toy_games import TreeGame


def worker_of(game, settings, evaluator, rows):
    worker = SelfPlay(self_play_setup(game, settings, {}), rows, 0)
    worker.use(evaluator, settings.simulations, settings.resign_below)
    return worker


def one_batch(worker):
    worker.play(steps=0)
    return worker.collect()


def play(name, count, evaluator=None, **options):
    game = boardgym.load_game(name)
    settings = resolve(
        AlphaZeroSettings(**{"simulations": 8, "variety": 0.0, "first_effort": 1.0} | options), game
    )
    worker, parts, work = worker_of(game, settings, evaluator or UniformEvaluator(game), 8), [], []
    while sum(len(part.lengths) for part in parts) < count:
        worker.play(steps=500)
        games, done = worker.collect()
        parts.append(games)
        work.append(done)
    return game, join(parts), work


@pytest.mark.parametrize("name", ["ConnectFour", "Blokus-7x7", "Blokus-20x20", "Go-9x9"])
@pytest.mark.parametrize("recipe", ["gumbel", "alphazero"])
def test_games_are_legal_and_teach_their_result(name, recipe):
    game, games, _ = play(name, 3, recipe=recipe, td_lambda=1.0)
    moves, entries = iter(range(games.actions.size)), 0
    for length in games.lengths:
        state, game_moves = game.new_state(), [next(moves) for _ in range(length)]
        for move in game_moves:
            policy = slice(entries, entries := entries + games.policy_sizes[move])
            assert state.action_mask()[games.policy_actions[policy]].all()
            assert not games.policy_sizes[move] or 0.98 < games.policy_weights[policy].sum() < 1.01
            state.play(games.actions[move])
        assert state.is_terminal
        shares = (state.returns() + 1) / game.num_players
        scores = state.scores()
        leads = [score - np.delete(scores, seat).max() for seat, score in enumerate(scores)]
        squashed = np.tanh(np.divide(leads, max(2, game.max_margin / 5)))
        assert np.allclose(games.targets[game_moves], np.r_[shares, squashed], atol=1e-3)


def test_only_full_searches_teach():
    _, games, _ = play("ConnectFour", 100, full_share=0.25, opening_moves=0)
    assert games.positions / games.actions.size == pytest.approx(0.25, abs=0.05)


@one_by_one
def pessimist(observation, legal):
    is_first = observation[..., 0].sum() == observation[..., 1].sum()
    chance = 1e-4 if is_first else 1 - 1e-4  # The first player is always lost.
    return np.zeros(7), [chance, 1 - chance, 0, 0]


def test_td_targets_as_worked_out_by_hand():
    targets = td_targets(np.array([[0.0], [0.4], [0.8]]), np.array([1.0]), 0.75)
    assert targets[:, 0] == pytest.approx([0.609375, 0.8125, 0.95])


@pytest.mark.parametrize("td_lambda", [0.0, 0.6])
def test_targets_are_the_searches_own_policies_and_blended_values(td_lambda):
    def comb(depth):  # Two moves, of which a short search sees no end.
        return (depth % 2, [chain(17 - depth), comb(depth + 1)]) if depth < 3 else chain(9)

    def chain(length):
        return (length % 2, [chain(length - 1)]) if length else [3, 0]

    game = TreeGame(comb(0), max_margin=20)
    evaluator = one_by_one(arbitrary(game))
    options = {"td_lambda": td_lambda, "opening_moves": 0, "value_scale": 0.02, "simulations": 2}
    _, games, _ = play(game, 1, evaluator, **options)
    length, settings = games.lengths[0], SearchSettings(True, value_scale=0.02, score_weight=0.1)
    (first,) = BatchedSearch(game, evaluator, settings, 1).run([game.new_state()], [0], 2)
    stored = dict(zip(games.policy_actions[:2], games.policy_weights))
    assert stored == pytest.approx(dict(zip(first.actions, first.policy)), abs=1e-3)
    expected = (1 - td_lambda) * first.value + td_lambda * games.targets[1]
    assert games.targets[0] == pytest.approx(expected, abs=2e-3)
    assert games.targets[length - 1] == pytest.approx([1, 0, *np.tanh([0.75, -0.75])], abs=1e-3)


def test_only_the_first_moves_are_played_with_a_temperature():
    options = {"recipe": "alphazero", "opening_moves": 0, "temperature_moves": 3}
    _, games, _ = play("ConnectFour", 60, **options)
    plies = np.concatenate([np.arange(length) for length in games.lengths])
    edges = np.cumsum(games.policy_sizes)[:-1]
    policies = zip(np.split(games.policy_actions, edges), np.split(games.policy_weights, edges))
    is_best = np.array(
        [w[a == played][0] == w.max() for (a, w), played in zip(policies, games.actions)]
    )
    assert is_best[plies >= 3].all() and not is_best[plies == 2].all()


@pytest.mark.parametrize(("evaluator", "low", "high"), [(pessimist, 0.1, 0.4), (None, 0.8, 1)])
def test_decided_games_teach_less(evaluator, low, high):
    _, games, _ = play("ConnectFour", 100, evaluator, decided_share=0.1, opening_moves=0)
    assert low < games.positions / games.actions.size <= high


def test_hopeless_games_are_resigned_except_for_those_that_check_the_threshold():
    _, games, work = play(
        "ConnectFour", 300, pessimist, resign_below=0.05, opening_moves=0, td_lambda=1.0
    )
    last = np.cumsum(games.lengths) - 1
    resigned = games.actions[last] == RESIGN
    assert 0.8 < resigned.mean() < 1 and (games.targets[last[resigned], 0] < 0.05).all()
    assert sum(done["resignation_checks"] for done in work) == (~resigned).sum()
    survived = (games.targets[last[~resigned], 0] > 0.3).sum()
    assert sum(done["false_resignations"] for done in work) == survived > 0


@kernel
def reroot(forest, node):
    keep_subtree(tree_of(forest, 0), node)


def test_a_reused_subtree_keeps_its_shape_and_statistics():
    state = position("ConnectFour")
    search = BatchedSearch(state.game, UniformEvaluator(state.game), SearchSettings(), 1)
    search.run([state], [0], 500)

    def describe(index):
        node = search.forest.nodes[0, index]
        edges = search.forest.edges[0, node["first"] : node["first"] + node["count"]]
        children = {int(e["action"]): describe(e["child"]) for e in edges if e["child"]}
        assert all(
            search.forest.nodes["parent"][0, e["child"]] == index for e in edges if e["child"]
        )
        return int(node["visits"]), search.forest.values[0, index].tolist(), children

    child = int(search.forest.edges["child"][0, 3])
    before = describe(child)
    reroot(search.forest, child)
    assert describe(0) == before and search.forest.status["nodes"][0] == before[0] > 20


def test_samples_are_symmetric_images_from_the_movers_side():
    state = position("Blokus-20x20", "a20,b20")
    game, taught = state.game, state.legal_actions()[[5, 40]]
    end = after(state, taught[0])
    while not end.is_terminal:
        end.play(end.legal_actions()[-1])
    moves = np.array([action for _, action in end.history], np.int32)
    sizes = np.eye(len(moves), dtype=np.int32)[1] * 2
    targets = np.tile(np.arange(8, dtype=np.float16), (len(moves), 1))
    dataset = Dataset(game, one_game(moves, targets, sizes, taught, [0.75, 0.25]))
    samples = dataset.samples(np.zeros(32, int), np.random.default_rng(0))
    images = np.stack(
        [symmetry.map_observation(state.observation()) for symmetry in game.symmetries]
    )
    seen = set()
    for row in range(32):
        (turn,) = [t for t in range(4) if np.array_equal(images[t], samples.observations[row])]
        symmetry, policy = (
            game.symmetries[turn],
            dict(zip(samples.legal[row], samples.policies[row])),
        )
        assert [policy[action] for action in symmetry.actions[taught]] == [0.75, 0.25]
        assert samples.targets[row].tolist() == [1, 2, 3, 0, 5, 6, 7, 4]
        owners = game.board(end).ravel()[symmetry.cells]
        assert np.array_equal(samples.owners[row], np.where(owners < 0, 4, (owners - 1) % 4))
        seen.add(turn)
    assert len(seen) == 4


def test_the_window_drops_its_oldest_games_and_refuses_a_file_of_illegal_ones(tmp_path):
    game, games, _ = play("ConnectFour", 3)
    settings = resolve(AlphaZeroSettings(window=2 * games.positions, window_share=1), game)
    replay = ReplayBuffer(game, settings, tmp_path)
    for number in range(5):
        replay.store(games, number)
    replay.remove_old_files()
    assert replay.state()[1]["window"] == [3, 4] and len(list(tmp_path.iterdir())) == 2
    illegal = position("ConnectFour", "1")
    illegal.log[1:8], illegal.log[0] = illegal.log[1], 7
    for damage in ({"actions": games.actions * 0}, {"starts": np.full(games.starts.size, illegal)}):
        replay.store(games._replace(**damage), 5)
        with pytest.raises(boardgym.BoardgymError, match="not games of ConnectFour"):
            ReplayBuffer(game, settings, tmp_path).restore(*replay.state())


def test_a_resigned_game_teaches_no_owners_and_a_cut_policy_adds_up_to_one():
    game = boardgym.load_game("ConnectFour")
    games = one_game([3, RESIGN], np.zeros((2, 4)), [2, 0], [3, 4], [0.5, 0.25])
    samples = Dataset(game, games).samples(np.arange(1))
    assert (samples.owners == UNKNOWN_OWNER).all()
    assert samples.policies[0] == pytest.approx([0, 0, 0, 2 / 3, 1 / 3, 0, 0])


def test_the_next_search_begins_with_the_subtree_of_the_move():
    game, evaluator = (
        boardgym.load_game("ConnectFour"),
        UniformEvaluator(position("ConnectFour").game),
    )
    settings = resolve(AlphaZeroSettings(recipe="alphazero", simulations=20), game)
    player, most = worker_of(game, settings, evaluator, 1), 0
    for _ in range(200):
        one_batch(player)
        most = max(most, player.search.forest.nodes["visits"][0, 0])
    assert most > 1 + 20


def test_the_first_game_of_a_long_kind_is_played_alone_and_then_more_start():
    game = boardgym.load_game("Go-19x19")
    settings, evaluator = resolve(AlphaZeroSettings(simulations=2), game), UniformEvaluator(game)
    player, moves, lengths = worker_of(game, settings, evaluator, 48), 0, []
    while not lengths:
        games, work = one_batch(player)
        moves, lengths = moves + work["evaluations"], games.lengths.tolist()
    assert moves < (2 + 8) * game.max_moves
    assert max(one_batch(player)[1]["evaluations"] for _ in range(20)) == 2


def test_varied_games_are_played_seen_scored_and_replayed_under_their_own_komi_and_handicap():
    game, seen = boardgym.load_game("Go-7x7:komi=3"), set()
    uniform, encoding = UniformEvaluator(game), encoding_of(game)

    def komis(observations, variants):
        scalars = encoding.encode(observations, variants)[1]
        return np.round(scalars[:, KOMI] * (1 - 2 * scalars[:, IS_BLACK]) * encoding.score_scale, 1)

    def evaluator(positions):
        seen.update(komis(positions.observations, positions.variants))
        return uniform(positions)

    options = {"variety": 0.75, "td_lambda": 1.0, "simulations": 2, "opening_moves": 0}
    _, games, _ = play(game, 150, evaluator, **options)
    assert (games.variants == 0).mean() == pytest.approx(0.25, abs=0.12) and is_sound(game, games)
    variants, ends = [Variant(1, {}), *game.training_variants()], []
    for number, last, length in zip(games.variants, np.cumsum(games.lengths), games.lengths):
        _, options, *start = variants[number]
        ends.append(state := boardgym.load_game(game, **options).new_state(*start))
        for action in games.actions[last - length : last]:
            state.play(action)
        lead = np.tanh(np.subtract(*state.scores()) / score_scale(game))
        assert games.targets[last - 1, 2] == pytest.approx(lead, abs=1e-3)
    played = {state.game.options["komi"] for state in ends}
    assert played <= seen and min(played) < -5 < 20 < max(played) and any(s.setup for s in ends)
    samples = Dataset(game, games).samples(np.random.default_rng(0).choice(games.positions, 500))
    expected = [variants[number].options.get("komi", 3) for number in samples.variants]
    assert komis(samples.observations, samples.variants).tolist() == expected
    assert len(set(expected)) > 20 and (samples.owners != UNKNOWN_OWNER).all()
    assert not is_sound(game, games._replace(variants=games.variants + 1000))


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_threads_make_the_same_samples_as_one_thread(threads):
    game = boardgym.load_game("Blokus-7x7")
    moves = [action for _, action in random_game(game, seed=0)[-1].history]
    every_move = np.ones(len(moves), np.int32)
    games = one_game(moves, np.zeros((len(moves), 4)), every_move, moves, every_move)
    dataset = Dataset(game, games)
    indices = np.arange(10) % len(dataset)
    alone = dataset.samples(indices, np.random.default_rng(0))
    shared = dataset.samples(indices, np.random.default_rng(0), threads)
    assert all(map(np.array_equal, alone, shared)) and (shared.policies.sum(1) == 1).all()


def test_one_position_under_two_komis_is_evaluated_twice():
    game = boardgym.load_game("Go-7x7")
    settings, asked = resolve(AlphaZeroSettings(variety=1.0, opening_moves=0), game), []

    def evaluator(positions):
        asked.append(sorted(positions.variants))
        return UniformEvaluator(game)(positions)

    player = worker_of(game, settings, evaluator, 48)
    one_batch(player)
    active = player.search.forest.status["variant"]
    assert asked == [sorted(set(active[active > 0]))] and len(asked[0]) > 4


def test_stored_games_keep_the_numbers_of_their_variants():
    described = [boardgym.load_game(name).training_variants() for name in ("Go-9x9", "Blokus-7x7")]
    go, blokus = ([(*v.options.values(), len(v.setup)) for v in variants] for variants in described)
    even = [(7.5, 0), *((half / 2, 0) for half in range(-30, 61) if half != 15)]
    assert go[:97] == [*even, (0.5, 2), (19.5, 2), (0.5, 3), (30, 3), (0.5, 4), (30, 4)]
    assert blokus[:2] == [(False, 0), (True, 0)]


def test_searches_grow_with_the_run():
    game = boardgym.load_game("ConnectFour")
    settings = resolve(AlphaZeroSettings(simulations=64, first_effort=0.25), game)
    evaluator, budgets = UniformEvaluator(game), []
    for progress in (0, 0.5, 1):
        player = worker_of(game, settings, evaluator, 1)
        player.use(evaluator, simulations_at(settings, progress))
        one_batch(player)
        budgets.append(player.search.forest.status["budget"].item())
    assert budgets == [16, 32, 64]
