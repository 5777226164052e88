"""The class `Go`: its options, the fields of a position, move text, and variants for training."""

import math
from typing import Any

import numpy as np

from boardgym.games.game import Game, IllegalActionError, State, Variant, checked_action
from boardgym.games.go import rules
from boardgym.games.go.features import FEATURE_SHAPE, KOMI, features
from boardgym.games.go.forcing import Breach, breach_of, place
from boardgym.games.go.handicap import fixed_handicap, most_handicap
from boardgym.games.go.superko import DEBUTS
from boardgym.games.go.tactics import bitboard
from boardgym.games.kernels import Kernels
from boardgym.games.symmetry import Symmetry, square_symmetries
from boardgym.util.checks import real, whole

MIN_SIZE = 5
MAX_SIZE = 19
COLUMNS = "ABCDEFGHJKLMNOPQRST"  # By custom there is no letter I.
# Networks train on komis in this range, and on some games with a handicap.
_USUAL_KOMI = 7.5
_LEAST_KOMI = -15
_MOST_KOMI = 30
# The weights of all the variants with a handicap add up to this. The weights of those without one,
# which Go players call even games, add up to 1.
_HANDICAP_WEIGHT = 0.15
KERNELS = Kernels(
    reset=rules.reset,
    legal_actions=rules.legal_actions,
    legal_mask=rules.legal_mask,
    is_legal=rules.is_legal,
    play=rules.play,
    playout=rules.playout,
    scores=rules.scores,
    observe=rules.observe,
    heuristic=rules.heuristic,
    key=rules.key,
    progress=rules.progress,
    set_up=rules.set_up,
    territory=rules.territory,
    features=features,
)


class Go(Game):
    """Surround more of the board than the opponent.

    People sometimes resume a game after two passes. So a finished game accepts a further move if
    the caller says whose move it is, as in `state.play(action, player=0)`.

    Superko compares positions by a 64-bit hash. In a resumed game on a board of N by N points, it
    covers only the latest 4 * N * N positions, or the latest 512 on a small board.
    """

    resumable = True
    scoring_options = ("komi",)

    def __init__(self, komi: float = 7.5, size: int = 19) -> None:
        size = whole("size", size, MIN_SIZE, MAX_SIZE)
        komi = real("komi", komi, -1000, 1000)
        self.size = size
        area = size * size
        # A point is an index into the board with a border around it, as `chains` draws it. An
        # action is an index into the board without that border.
        points = (size + 2) ** 2
        point = np.arange(points, dtype=np.uint16).reshape(size + 2, size + 2)[1:-1, 1:-1]
        action = np.zeros(points, np.uint16)
        action[point.ravel()] = np.arange(area)
        super().__init__(
            name=f"Go-{size}x{size}",
            num_players=2,
            num_actions=area + 1,
            observation_shape=(size, size, 2 * rules.HISTORY + 1),
            max_moves=2 * area,
            max_margin=area + abs(komi),
            state_fields=_state_fields(area, points),
            kernels=KERNELS,
            rules={
                "point": point,  # [rows, columns] The point of each cell.
                "action": action,  # [points] The action of each point.
                "board": bitboard(size),
                # [colour, point] A position's hash is the XOR of these for all its stones.
                "zobrist": np.random.PCG64(0).random_raw((3, points)).view(np.int64),
                "komi": komi,
            },
            options={"komi": komi, "size": size},
            feature_shape=FEATURE_SHAPE,
        )
        # A vector environment prefetches the first `busy_words` int64 words of a state into the
        # processor's cache. A move reads little of the large arrays from `liberties` on, so those
        # come last and are not prefetched.
        self.compiled.busy_words = self.compiled.words_before("liberties")
        # KOMI is the index of the network's scalar input that holds the komi. The network adds that
        # input to the points that it expects from the board, as the mover's head start.
        self.compiled.head_start = KOMI

    def training_variants(self) -> list[Variant]:
        return _even_variants() + _handicap_variants(self.size)

    def captures(self, state: State) -> list[int]:
        """Return how many stones each player has captured."""
        return list(self.compiled.fields(state.words).captures.tolist())

    def action_text(self, action: int) -> str:
        row, column = divmod(action, self.size)
        return "pass" if row == self.size else f"{COLUMNS[column]}{self.size - row}"

    def other_symmetries(self) -> list[Symmetry]:
        return square_symmetries(self)

    def why_illegal(self, state: State, action: int, player: int) -> str:
        breach = breach_of(state, action, player)
        return breach.value if breach else super().why_illegal(state, action, player)

    def force(self, state: State, action: int, player: int) -> None:
        """Play on any empty point, even if that is suicide or a repetition.

        A caller that wants to allow less should ask `breach_of` first.
        """
        try:
            state.play(action, player)
        except IllegalActionError:
            if breach_of(state, checked_action(self, action), player) is Breach.OCCUPIED:
                raise
            place(state, int(action), int(player))


def _state_fields(area: int, points: int) -> list[tuple[Any, ...]]:
    """Return the fields of a position.

    A chain's *head* is the one stone at which the chain's totals are kept. A *debut* is the first
    time that a colour places a stone on some point. No earlier position can have that stone, so the
    latest debuts let the superko check skip old positions. `chains` and `superko` say more.
    """
    return [
        ("hash", np.int64),
        ("before_capture", np.int64),  # The hash before the last move if that captured, or else 0.
        ("num_empty", np.int64),
        ("num_seen", np.int64),  # The number of positions so far.
        ("num_debuts", np.int64),
        ("moves", np.int64),
        ("passes", np.int64),  # The number of passes since the last stone.
        ("captures", np.int64, 2),
        ("debut_point", np.uint16, DEBUTS),
        ("debut_colour", np.uint16, DEBUTS),
        ("debut_time", np.uint16, DEBUTS),
        ("colour", np.uint8, points),
        ("had_colours", np.uint8, points),  # The OR of all the colours that a point has had.
        ("weak", np.uint8, points),  # Whether a stone is in atari.
        ("emptied_at", np.uint16, points),  # When a stone on the point was last captured.
        ("past", np.uint16, points),  # The point's last eight colours: see `rules.push_history`.
        ("head", np.uint16, points),
        ("next", np.uint16, points),
        ("stones", np.uint16, points),  # At a chain's head, its number of stones.
        ("empties", np.uint16, points),  # A list of the `num_empty` empty points.
        ("empty_index", np.uint16, points),  # Each empty point's index in that list.
        ("liberties", np.int64, points),  # At a chain's head, its packed liberties.
        ("chain_hash", np.int64, points),  # At a chain's head, the hash of its stones.
        ("seen_filter", np.int64, 1 << area.bit_length()),  # A Bloom filter of the hashes so far.
        # The latest hashes. There is room for twice the move limit, as records may play past it.
        ("seen", np.int64, max(4 * area, 512)),
    ]


def _even_variants() -> list[Variant]:
    """Return a variant for each komi, with the usual one first.

    Komis near the fair value of 7 get the most weight, because close games teach the most.
    """
    komis = [halves / 2 for halves in range(2 * _LEAST_KOMI, 2 * _MOST_KOMI + 1)]
    komis.remove(_USUAL_KOMI)
    komis.insert(0, _USUAL_KOMI)
    weights = [0.15 + math.exp(-abs(komi - 7) / 3) for komi in komis]
    total = sum(weights)
    return [Variant(weight / total, {"komi": komi}) for weight, komi in zip(weights, komis)]


def _handicap_variants(size: int) -> list[Variant]:
    """Return two variants for each handicap: one with komi 0.5, and one where komi offsets it."""
    handicaps = range(2, min(most_handicap(size), size // 2) + 1)
    variants = []
    for stones in handicaps:
        setup = tuple((0, action) for action in fixed_handicap(size, stones))
        weight = _HANDICAP_WEIGHT / 2 / len(handicaps)
        offsetting_komi = min(13.0 * stones - 6.5, _MOST_KOMI)  # A stone is worth about 13 points.
        for komi in (0.5, offsetting_komi):
            variants.append(Variant(weight, {"komi": komi}, setup, to_play=1))
    return variants
