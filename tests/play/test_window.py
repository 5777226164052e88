"""The window, driven through SDL's event queue as a person's input would be."""

import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pygame
import pytest

import bots
from boardgym import load_game
from boardgym.analysis import Analysis, Candidate
from boardgym.games.blokus.pieces import NAMES, normalised
from boardgym.play import game_screen
from boardgym.play.menu import Menu
from boardgym.play.replay import ReplayScreen
from boardgym.play.window import Window
from boardgym.records import read_records
from boardgym.render.canvas import Canvas
from boardgym.render.ending import corrected, ending_of
from boardgym.render.painters import painter_for
from go_boards import WALLS, position
from support import TESTS, random_game, wait_until


class Person:
    def __init__(self, screen):
        self.window = Window(screen)
        pygame.event.clear()
        self.window.step()

    @property
    def screen(self):
        return self.window.screen

    @property
    def state(self):
        return self.screen.session.state

    def send(self, kind, **fields):
        pygame.event.post(pygame.event.Event(kind, **fields))
        self.window.step()
        self.window.step()

    def wait(self, condition):
        wait_until(lambda: self.window.step() or condition())
        self.window.step()

    def wait_for_turn(self):
        self.wait(lambda: isinstance(self.screen, game_screen.GameScreen))
        self.wait(lambda: self.screen.session.is_humans_turn or self.screen.session.is_over)

    def key(self, key, text=""):
        self.send(pygame.KEYDOWN, key=key, unicode=text)

    def press(self, label):
        (area,) = [area for area, button in self.window.buttons if button.label.startswith(label)]
        self.send(pygame.MOUSEBUTTONDOWN, button=1, pos=area.center)

    def click(self, x, y, button=1):
        pixel = self.screen.board_canvas(self.window).pixel((x, y))
        self.send(pygame.MOUSEBUTTONDOWN, button=button, pos=pixel)

    def picture(self):
        return pygame.surfarray.array3d(self.window.surface.subsurface(self.window.board_area))

    def take(self, piece, square=0):
        squares = self.screen.painter.squares_in_tray(self.state.to_play, piece)
        self.click(*list(squares.values())[square])

    def play(self, action):
        game = self.state.game
        cells = game.action_cells(action)
        if not cells:
            return self.press("Pass")
        row, column = cells[len(cells) // 2]
        if hasattr(game, "pieces"):
            self.take(game.action_piece(action))
            for turn in range(8):
                held = self.screen.controls.cells_at((0, 0))
                if normalised(held) == normalised(cells):
                    row, column = np.subtract(cells[0], held[0])
                    break
                if turn == 3:
                    self.key(pygame.K_f)
                elif turn % 2:
                    self.send(pygame.MOUSEWHEEL, y=-1)
                else:
                    self.key(pygame.K_r)
        return self.click(column + 0.5, row + 0.5)


@pytest.fixture
def sit_down(monkeypatch, tmp_path):
    monkeypatch.setattr(game_screen, "PAUSE", 0)
    monkeypatch.chdir(tmp_path)
    people = []

    def sit_down(game, *agents, seat=0, screen=None):
        people.append(Person(screen or Menu(load_game(game), agents, seat, 0)))
        if agents:
            people[-1].wait_for_turn()
        return people[-1]

    yield sit_down
    for person in people:
        person.window.close()


@pytest.mark.parametrize(
    "name", ["ConnectFour", "Blokus-7x7", "Blokus-20x20", "Go-9x9", "TicTacToe"]
)
def test_a_whole_game_by_mouse_and_keys_and_its_saved_record(sit_down, tmp_path, name):
    person = sit_down(name, "random", seat=1)
    rng = np.random.default_rng(0)
    wanted = []
    while not person.screen.session.is_over:
        wanted.append(int(rng.choice(person.state.legal_actions())))
        person.play(wanted[-1])
        person.wait_for_turn()
    assert [action for player, action in person.state.history if player == 1] == wanted
    person.key(pygame.K_s)
    person.press("Save")
    saved = [read_records(path)[0].state.history for path in tmp_path.iterdir()]
    assert saved == [person.state.history] * 2


def test_the_menu_sets_game_seat_and_opponent_and_shows_mistakes(sit_down):
    person = sit_down("ConnectFour")
    person.press("Blokus-7x7")
    person.press("Orange")
    for letter in "gredy":
        person.key(ord(letter), letter)
    person.key(pygame.K_RETURN)
    person.wait(lambda: "Did you mean 'greedy'" in person.window.screen._problem)
    person.press("Human")
    person.press("Play")
    person.wait_for_turn()
    assert (person.state.game.name, person.screen.session.seats) == ("Blokus-7x7", ["human"] * 2)
    person.key(pygame.K_m)
    assert isinstance(person.window.screen, Menu)


def test_undo_hint_new_game_and_resizing(sit_down):
    person = sit_down("ConnectFour", "bots.Remembering")
    for _ in range(3):
        person.key(pygame.K_7, "7")
        person.wait_for_turn()
    person.wait(lambda: not person.screen._falling)
    before = person.picture()
    person.key(pygame.K_h)
    person.wait(lambda: person.screen.hint)
    assert person.screen.message == "Hint: 7. Winning chance 100%."
    assert not np.array_equal(before, person.picture())
    person.key(pygame.K_u)
    assert len(person.state.history) == 4 and person.screen.hint is None
    pygame.display.set_mode((700, 900), pygame.RESIZABLE)
    person.wait(lambda: person.window.surface.get_size() == (700, 900))
    person.play(3)
    person.wait_for_turn()
    assert person.state.history[4:] == [(0, 3), (1, 0)]
    person.press("New game")
    assert person.state.history == []


def test_a_disc_falls(sit_down, monkeypatch):
    person = sit_down("ConnectFour", "human")
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(game_screen, "time", SimpleNamespace(monotonic=lambda: clock.now))
    person.play(3)
    heights = []
    while person.screen._falling:
        column = person.picture()[person.window.board_area.width // 2]
        heights.append(np.flatnonzero((column == (0xD5, 0x5E, 0)).all(1)).max(initial=0))
        clock.now += 0.04
        person.window.step()
    assert len(set(heights)) > 2 and heights == sorted(heights)


def test_a_hint_is_not_drawn_on_the_board_before_a_falling_disc(sit_down, monkeypatch):
    person = sit_down("ConnectFour", "human")
    drawn = []
    monkeypatch.setattr(game_screen, "GRAVITY", 0.0)
    monkeypatch.setattr(person.screen.controls, "draw_hint", lambda *details: drawn.append(details))
    person.play(3)
    person.screen.hint = Analysis((Candidate(3, None, 9, 1, ()),), (1, 0))
    person.window.step()
    assert not drawn
    monkeypatch.setattr(game_screen, "GRAVITY", 1e9)
    person.window.step()
    assert [state for _, state, _ in drawn] == [person.state]


@pytest.mark.parametrize(("chances", "ending"), [(None, "A9."), ((1, 0), "Winning chance 100%.")])
def test_a_hint_gives_a_chance_only_if_the_search_has_one(sit_down, chances, ending):
    moves = tuple(Candidate(action, None, 1, None, ()) for action in range(81))
    session = sit_down("Go-9x9", "human").screen.session
    assert session.hint_text(Analysis(moves, chances)).endswith(ending)


def test_a_piece_that_does_not_fit_is_refused_with_the_reason(sit_down):
    person = sit_down("Blokus-7x7", "random")
    person.key(pygame.K_TAB)
    person.click(3.5, 3.5)
    assert "must cover a7" in person.screen.message and person.state.history == []
    person.press("Rotate")
    assert person.screen.message == ""
    person.click(0.5, 0.5)
    assert "wholly on the board" in person.screen.message
    person.take(0)
    assert person.screen.message == ""


@pytest.mark.parametrize("square", range(5))
def test_a_piece_is_held_by_the_square_that_was_clicked_however_it_turns(sit_down, square):
    person = sit_down("Blokus-14x14", "random")
    person.take(NAMES.index("F5"), square)
    shape = person.state.game.pieces[NAMES.index("F5")]
    offsets = {(r - shape[square][0], c - shape[square][1]) for r, c in shape}
    for key in (None, pygame.K_r, pygame.K_f, pygame.K_r):
        if key:
            person.key(key)
            offsets = {(c, -r) if key == pygame.K_r else (r, -c) for r, c in offsets}
        assert set(person.screen.controls.cells_at((0.5, 0.5))) == offsets


def test_a_blokus_hint_is_drawn_in_its_place_and_played_with_one_click(sit_down, monkeypatch):
    person = sit_down("Blokus-7x7", "human")
    game = person.state.game
    before = person.picture()
    action = game.parse_action("a5,a6,b6,a7")
    moves = Candidate(action, None, 9, 1, ()), Candidate(game.parse_action("a7,b7"), None, 8, 1, ())
    monkeypatch.setattr(person.screen.session, "hint", lambda state: Analysis(moves, (1, 0)))
    person.key(pygame.K_h)
    person.wait(lambda: person.screen.hint)
    changed = (person.picture() != before).any(2)
    canvas = person.screen.board_canvas(person.window)
    corner = person.window.board_area.topleft
    centres = {
        (r, c): np.subtract(canvas.pixel((c + 0.5, r + 0.5)), corner) for r, c in np.ndindex(7, 7)
    }
    assert {cell for cell, at in centres.items() if changed[*at]} == set(game.action_cells(action))
    person.click(0.5, 0.5)
    assert person.state.history == [(0, action)]


@pytest.mark.parametrize(
    ("name", "agent", "labels"),
    [
        ("ConnectFour", "random:label=Ann", {"Red: you", "Yellow: Ann"}),
        ("Go-9x9", "human", {"Black: human", "White: human"}),
        ("Blokus-7x7", "greedy", {"you", "greedy"}),
    ],
)
def test_each_side_is_labelled(sit_down, monkeypatch, name, agent, labels):
    written = set()
    monkeypatch.setattr(Canvas, "text", lambda self, text, *_, **__: written.add(text))
    sit_down(name, agent)
    assert labels <= written


def test_go_ends_with_a_count_that_a_click_corrects_and_is_saved(sit_down, tmp_path):
    person = sit_down("Go-9x9", "random")
    session = person.screen.session
    session._states = [position(WALLS)]
    person.press("Pass")
    person.wait_for_turn()
    assert person.state.history == [(0, 81), (1, 81)] and session.status() == "Black wins by 1.5"
    before = person.picture()
    person.click(7.5, 2.5)
    assert session.status() == "Black wins by 29.5" and (person.picture() != before).any()
    person.key(pygame.K_s)
    assert read_records(next(tmp_path.iterdir()))[0].result == "B+29.5"
    person.key(pygame.K_u)
    assert session.status() == "Black to play"


def test_the_window_answers_while_an_agent_thinks_and_survives_its_failure(sit_down, monkeypatch):
    release = threading.Event()

    def fail_when_released(self, state):
        release.wait(60)
        return 1 / 0

    monkeypatch.setattr(bots.First, "act", fail_when_released)
    person = sit_down("Go-9x9", "bots.First")
    person.play(40)
    person.key(pygame.K_u)
    assert person.state.history == []
    person.play(41)
    release.set()
    person.wait(lambda: "The agent failed: division by zero" in person.screen.message)
    person.send(pygame.QUIT)
    assert not person.window.is_open


def test_a_click_in_a_replay_corrects_the_estimate_and_never_the_result(sit_down, monkeypatch):
    (record,) = read_records(TESTS / "data/reported/replay_shows_wrong_winner.sgf")
    positions = list(record.positions())
    written = []
    replay = ReplayScreen(positions, "", 4, 1, ending_of(record), partial(corrected, record))
    person = sit_down("Go-9x9", screen=replay)
    canvas = painter_for(record.game).canvas(person.window.surface, person.window.board_area)
    monkeypatch.setattr(Canvas, "text", lambda self, text, *_, **__: written.append(text))
    for count in ("no dead stones: W+34.5", "1 dead stone: B+2.5"):
        written.clear()
        person.send(pygame.MOUSEBUTTONDOWN, button=1, pos=canvas.pixel((0.5, 8.5)))
        assert count in "".join(written) and "Black wins by 2.5" in "".join(written[-9:])


def test_replay_steps_by_key_wheel_and_button(sit_down):
    positions = random_game("Blokus-7x7", 0)
    replay = ReplayScreen(positions, "a\0 vs b", 0, 0.02)
    person = sit_down("Blokus-7x7", screen=replay)
    person.key(pygame.K_RIGHT)
    person.send(pygame.MOUSEWHEEL, y=-2)
    person.press("Back")
    assert replay.index == 2
    person.key(pygame.K_SPACE)
    person.wait(lambda: replay.index == len(positions) - 1)
