"""Playing a game's image under a symmetry beside it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from boardgym.checking.probe import Probe, View, with_turn
from boardgym.checking.rules import BrokenRule, moves_text
from boardgym.games import GAME_OVER, Game


class ImageChecker:
    """For `game.symmetries[number]`, given the words and the view of the game's start."""

    def __init__(
        self, game: Game, probe: Probe, number: int, start: np.ndarray, view: View
    ) -> None:
        self._game, self._probe, self._symmetry = game, probe, game.symmetries[number]
        self._name = f"game.symmetries[{number}]"
        # A quarter turn of Othello's start swaps the colours. Networks see a position from the
        # mover's side, so a symmetry need not say so: any seats under which the start fits will do.
        players = game.num_players
        for shift in (*range(players), 0):
            self._seats = [(seat + shift) % players for seat in self._symmetry.seats]
            self.start = with_turn(start, self._seats[view.to_play])
            if not probe.view(self.start).difference(self._expected(view)):
                break

    def play(self, image: np.ndarray, moves: Sequence[int]) -> np.ndarray:
        """The image of the last of these moves."""
        with self._naming(moves):
            return self._probe.play(image, self._symmetry.actions[moves[-1]])

    def compare(
        self, image: np.ndarray, moves: Sequence[int], words: np.ndarray, view: View
    ) -> None:
        with self._naming(moves):
            found = self._probe.view(image).difference(self._expected(view))
            if not found and self._game.compiled.kernels.territory is not None:
                owners = np.array([*self._seats, -1])[self._probe.territory(words).ravel()]
                if (owners[self._symmetry.cells] != self._probe.territory(image).ravel()).any():
                    found = "the territory"
        if found:
            raise BrokenRule("other_symmetries", f"The {self._describe(moves)} differs in {found}.")

    def _expected(self, view: View) -> View:
        sources = np.argsort(self._seats)
        return View(
            GAME_OVER if view.to_play == GAME_OVER else self._seats[view.to_play],
            np.sort(self._symmetry.actions[view.legal_actions]),
            view.scores[sources],
            self._symmetry.map_observation(view.observations[sources]),
        )

    def _describe(self, moves: Sequence[int]) -> str:
        text = moves_text(self._game, self._symmetry.actions[list(moves)])
        return f"image under {self._name} ({text or 'of the start'})"

    @contextmanager
    def _naming(self, moves: Sequence[int]) -> Iterator[None]:
        try:
            yield
        except BrokenRule as broken:
            evidence = f"{broken.evidence} That was in the {self._describe(moves)}."
            raise BrokenRule(broken.rule, evidence) from None
