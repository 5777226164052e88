"""Self-play: many games advance together inside one kernel, which stops only for the network."""

import threading
import time
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel, random_below, random_unit
from boardgym_agents.alphazero.games import RESIGN, Games
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.encoding import Evaluator, encoding_of
from boardgym_agents.networks.int8 import Int8Evaluator
from boardgym_agents.search import Search, loop
from boardgym_agents.search.leaves import Batch
from boardgym_agents.search.tree import (
    NO_CHILD,
    ROOT,
    Forest,
    Tree,
    edges_of,
    final_value,
    is_full,
    keep_subtree,
    tree_of,
    with_room,
)

_NOBODY = -1
_NO_RESIGN_SHARE = 0.1
_DECIDED = 0.95  # A winning chance above which the rest of the game teaches little.
_MOVES_PER_TURN = 16
_TABLE = np.dtype([("game", "i8"), ("ply", "i8"), ("doubter", "i8"), ("may_resign", "i8")])
_MOVE = np.dtype(
    [("game", "i8"), ("action", "i4"), ("entries", "i4"), ("is_last", "?")], align=True
)
_COUNTS = np.dtype([(name, "i8") for name in ("games", "moves", "entries", "doubts", "comebacks")])


class _Plan(NamedTuple):
    simulations: int
    fast_simulations: int
    full_share: float
    decided_share: float
    opening_moves: int
    temperature: float
    temperature_moves: int
    resign_below: float


class _Journal(NamedTuple):
    """Every move of the games in progress, in the order played."""

    counts: np.ndarray  # [1]
    tables: np.ndarray  # [T], the game in each tree
    moves: np.ndarray  # [M]
    values: np.ndarray  # [M, 2, 2n]: the search's value and, on a last move, the result
    policy_actions: np.ndarray  # [E]
    policy_weights: np.ndarray  # [E]


class SelfPlay:
    """One core's worth of games. They carry on from one call of `play` to the next."""

    def __init__(
        self, game: Game, settings: AlphaZeroSettings, evaluator: Evaluator, seed: int
    ) -> None:
        # The 8-bit kernel gains nothing from a batch, and small ones stay in the processor's cache.
        small = 8 if encoding_of(game).policy_size > 10_000 else 48
        rows = settings.search_batch or (small if isinstance(evaluator, Int8Evaluator) else 128)
        # Spare games keep the batch full when some leaves turn out to be the same position.
        trees = rows + rows // 8
        self._settings = settings
        self._seeds = np.random.default_rng(seed)
        self.search = Search(
            game, evaluator, settings._search(), trees, settings.symmetry, rows, cache_bits=17
        )
        self.search.forest.rngs[:] = self._seeds.integers(2**63, size=(trees, 1))
        self._journal = _Journal(
            np.zeros(1, _COUNTS),
            np.zeros(trees, _TABLE),
            np.zeros(0, _MOVE),
            np.zeros((0, 2, 2 * game.num_players), np.float32),
            np.zeros(0, np.int32),
            np.zeros(0, np.float32),
        )
        self._journal.tables["game"] = _NOBODY

    def play(
        self,
        evaluator: Evaluator,
        deadline: float,
        resign_below: float = 0.0,
        stop: threading.Event | None = None,
    ) -> tuple[Games, dict[str, int]]:
        """Play until `deadline`. Returns the games that ended, and counts of the work done."""
        search, settings = self.search, self._settings
        plan = _Plan._make([*(getattr(settings, key) for key in _Plan._fields[:-1]), resign_below])
        search.use(evaluator, int(self._seeds.integers(2**62)))
        moves_before = self._journal.counts["moves"].item()
        while time.perf_counter() < deadline and not (stop and stop.is_set()):
            if not _play(search.forest, search.batch, self._journal, plan):
                self._make_room()
            search.evaluate()
        counts = self._journal.counts
        moves = counts["moves"].item() - moves_before
        work = {
            "steps": moves + search.batch.counts["simulations"].item(),
            "evaluations": search.evaluated,
            "doubts": counts["doubts"].item(),
            "comebacks": counts["comebacks"].item(),
        }
        search.evaluated = search.batch.counts["simulations"] = 0
        counts["doubts"] = counts["comebacks"] = 0
        return self._harvest(), work

    def _make_room(self) -> None:
        self.search.forest = with_room(self.search.forest)
        journal, game = self._journal, self.search.game
        moves, entries = journal.counts[["moves", "entries"]].item()
        needed = {
            ("moves", "values"): moves + self._settings.opening_moves + 2**11,
            ("policy_actions", "policy_weights"): entries + 8 * game.num_actions + 2**14,
        }
        for names, size in needed.items():
            for name in names:
                if size > len(array := getattr(journal, name)):
                    longer = np.resize(array, (2 * size, *array.shape[1:]))
                    self._journal = self._journal._replace(**{name: longer})

    def _harvest(self) -> Games:
        """Take the finished games out of the journal."""
        journal = self._journal
        size, entries = journal.counts[["moves", "entries"]].item()
        moves, values = journal.moves[:size], journal.values[:size]
        policy = journal.policy_actions[:entries], journal.policy_weights[:entries]
        finished = np.isin(moves["game"], moves["game"][moves["is_last"]])
        order = np.flatnonzero(finished)[np.argsort(moves["game"][finished], kind="stable")]
        by_entry = np.repeat(finished, moves["entries"])
        entry_games = np.repeat(moves["game"], moves["entries"])[by_entry]
        entry_order = np.flatnonzero(by_entry)[np.argsort(entry_games, kind="stable")]
        targets = np.empty_like(values[order, 0])
        _blend(values[order], moves["is_last"][order], self._settings.td_lambda, targets)
        games = Games(
            lengths=np.diff(np.flatnonzero(moves["is_last"][order]), prepend=-1).astype(np.int32),
            actions=moves["action"][order],
            targets=targets.astype(np.float16),
            policy_sizes=moves["entries"][order],
            policy_actions=policy[0][entry_order],
            policy_weights=policy[1][entry_order].astype(np.float16),
        )
        for arrays, kept in (((moves, values), ~finished), (policy, ~by_entry)):
            for array in arrays:
                array[: kept.sum()] = array[kept]
        journal.counts["moves"], journal.counts["entries"] = (~finished).sum(), (~by_entry).sum()
        return games


@kernel
def _blend(values: np.ndarray, is_last: np.ndarray, td_lambda: float, out: np.ndarray) -> None:
    """TD(lambda) targets: each search value, blended with the target of the next position."""
    for move in range(len(values) - 1, -1, -1):
        for entry in range(out.shape[1]):
            later = values[move, 1, entry] if is_last[move] else out[move + 1, entry]
            out[move, entry] = td_lambda * later + (1 - td_lambda) * values[move, 0, entry]


@helper
def _write_move(journal: _Journal, table: Record, action: int) -> Record:
    move = journal.moves[journal.counts[0].moves]
    move.game, move.action, move.entries, move.is_last = table.game, action, 0, False
    journal.counts[0].moves += 1
    table.ply += 1
    return move


@helper
def _begin_search(tree: Tree, plan: _Plan, is_decided: bool) -> None:
    """Playout cap randomisation (Wu, 2019): only full searches explore and teach the policy."""
    full = random_unit(tree.rng) < plan.full_share * (plan.decided_share if is_decided else 1.0)
    loop.begin(tree, plan.simulations if full else plan.fast_simulations, full)


@helper
def _start_game(tree: Tree, journal: _Journal, table: Record, plan: _Plan) -> None:
    table.game, table.ply, table.doubter = journal.counts[0].games, 0, _NOBODY
    table.may_resign = random_unit(tree.rng) >= _NO_RESIGN_SHARE
    journal.counts[0].games += 1
    calls.reset(tree.game, tree.root)
    for _ in range(random_below(tree.rng, plan.opening_moves + 1)):
        action = int64(calls.random_action(tree.game, tree.root, tree.rng, tree.actions))
        calls.copy(tree.root, tree.state)
        calls.play(tree.game, tree.state, action)
        if calls.is_over(tree.state):
            break
        calls.copy(tree.state, tree.root)
        calls.clear(journal.values[journal.counts[0].moves])
        _write_move(journal, table, action)
    keep_subtree(tree, int64(NO_CHILD))
    _begin_search(tree, plan, False)


@helper
def _write_policy(tree: Tree, journal: _Journal, move: Record) -> None:
    """Keep the moves that carry 99% of the search's policy, or more."""
    edges = edges_of(tree, tree.nodes[ROOT])
    counts = journal.counts[0]
    for branch in range(edges.size):
        if tree.weights[branch] * edges.size >= 0.01:
            journal.policy_actions[counts.entries] = edges[branch].action
            journal.policy_weights[counts.entries] = tree.weights[branch]
            counts.entries += 1
            move.entries += 1


@helper
def _make_move(tree: Tree, journal: _Journal, table: Record, plan: _Plan) -> None:
    counts, player = journal.counts[0], calls.to_play(tree.root)
    value, result = journal.values[counts.moves, 0], journal.values[counts.moves, 1]
    temperature = plan.temperature if table.ply < plan.temperature_moves else 0.0
    edge = tree.edges[loop.conclude(tree, temperature, value)]
    hopeless = value[player] < plan.resign_below
    move = _write_move(journal, table, RESIGN if hopeless and table.may_resign else edge.action)
    if tree.status.explores:
        _write_policy(tree, journal, move)
    if move.action == RESIGN:
        calls.copy(value, result)
        result[player], result[1 - player] = 0.0, 1.0
    else:
        if hopeless and table.doubter == _NOBODY:
            table.doubter = player
        calls.play(tree.game, tree.root, int64(move.action))
        if not calls.is_over(tree.root):
            keep_subtree(tree, int64(edge.child))
            best_chance = 0.0
            for chance in value[: value.size // 2]:
                best_chance = max(best_chance, chance)
            _begin_search(tree, plan, best_chance > _DECIDED)
            return
        winners = final_value(tree.game, tree.root, tree.settings.score_scale, result)
        if table.doubter != _NOBODY:
            counts.doubts += 1
            counts.comebacks += winners >> table.doubter & 1
    move.is_last, table.game = True, _NOBODY


@kernel
def _play(forest: Forest, batch: Batch, journal: _Journal, plan: _Plan) -> bool:
    """Give the games a turn each until the batch is full. Returns False if arrays must grow."""
    counts, trees = batch.counts[0], len(forest.status)
    for _ in range(trees):
        if counts.rows == len(batch.planes):
            break
        index = counts.turn = (counts.turn + 1) % trees
        tree, table = tree_of(forest, index), journal.tables[index]
        for _ in range(_MOVES_PER_TURN):
            if journal.counts[0].entries + tree.actions.size > journal.policy_actions.size:
                return False
            if journal.counts[0].moves + plan.opening_moves >= journal.moves.size or is_full(tree):
                return False
            if table.game == _NOBODY:
                _start_game(tree, journal, table, plan)
            loop.advance(tree, batch, index)
            if not loop.is_done(tree):
                break
            _make_move(tree, journal, table, plan)
    return True
