"""Go: its options, memory layout and move text."""

import numpy as np

from boardgym.games.game import Game, IllegalActionError, State, checked_action
from boardgym.games.go import rules
from boardgym.games.go.features import FEATURE_SHAPE, KOMI, features
from boardgym.games.go.forcing import Breach, breach_of, place
from boardgym.games.go.superko import DEBUTS
from boardgym.games.go.tactics import bitboard
from boardgym.games.go.variants import go_variants
from boardgym.games.kernels import Kernels
from boardgym.games.symmetry import Symmetry, square_symmetries
from boardgym.games.variant import Variant
from boardgym.util.checks import real, whole

MIN_SIZE, MAX_SIZE = 5, 19
COLUMNS = "ABCDEFGHJKLMNOPQRST"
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
    """Surround more of the board than the opponent."""

    resumable = True
    scoring_options = ("komi",)

    def __init__(self, komi: float = 7.5, size: int = 19) -> None:
        self.size = size = whole("size", size, MIN_SIZE, MAX_SIZE)
        komi = real("komi", komi, -1000, 1000)
        area, points = size * size, (size + 2) ** 2
        point = np.arange(points, dtype=np.uint16).reshape(size + 2, size + 2)[1:-1, 1:-1]
        action = np.zeros(points, np.uint16)
        action[point.ravel()] = np.arange(area)
        # Twice the move limit or more, for records that play on past it.
        remembered = max(4 * area, 512)
        counters = ("hash", "before_capture", "num_empty", "num_seen", "num_debuts")
        super().__init__(
            name=f"Go-{size}x{size}",
            num_players=2,
            num_actions=area + 1,
            observation_shape=(size, size, 2 * rules.HISTORY + 1),
            max_moves=2 * area,
            max_margin=area + abs(komi),
            state_fields=[
                *((name, np.int64) for name in (*counters, "moves", "passes")),
                ("captures", np.int64, 2),
                *((f"debut_{part}", np.uint16, DEBUTS) for part in ("point", "colour", "time")),
                *((name, np.uint8, points) for name in ("colour", "had_colours", "weak")),
                *((name, np.uint16, points) for name in ("emptied_at", "past", "head")),
                *((name, np.uint16, points) for name in ("next", "stones")),
                *((name, np.uint16, points) for name in ("empties", "empty_index")),
                *((name, np.int64, points) for name in ("liberties", "chain_hash")),
                ("seen_filter", np.int64, 1 << area.bit_length()),
                ("seen", np.int64, remembered),
            ],
            kernels=KERNELS,
            rules={
                "point": point,
                "action": action,
                "board": bitboard(size),
                "zobrist": np.random.PCG64(0).random_raw((3, points)).view(np.int64),
                "komi": komi,
            },
            options={"komi": komi, "size": size},
            feature_shape=FEATURE_SHAPE,
        )
        # The order of the fields matters: a step touches little of those from here on.
        self.compiled.busy_words = self.compiled.words_before("liberties")
        self.compiled.head_start = KOMI

    def training_variants(self) -> list[Variant]:
        return go_variants(self.size)

    def captures(self, state: State) -> list[int]:
        """How many stones each player has captured."""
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
        """Any empty point will do. Callers that want less ask `breach_of` first."""
        try:
            state.play(action, player)
        except IllegalActionError:
            if breach_of(state, checked_action(self, action), player) is Breach.OCCUPIED:
                raise
            place(state, int(action), int(player))
