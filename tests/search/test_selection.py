import copy
import math
import pickle
from functools import partial

import cloudpickle
import numba
import numpy as np
import pytest

import boardgym
from boardgym import BoardgymError, make_agent
from boardgym.agent import refuse_code
from boardgym_agents.search import GUMBEL, BatchedSearch, SearchSettings, Selection
from evaluators import arbitrary, one_by_one
from support import position, random_game
from toy_games import LOSS, WIN, TreeGame

SPEC = "alphazero:uniform=true,simulations=60"


def puct(q, prior, visits, parent_visits, c=1.25):
    weight = c + math.log((1 + parent_visits + 19_652) / 19_652)
    return q + weight * math.sqrt(parent_visits) * prior / (1 + visits)


def evenly(q, prior, visits, parent_visits):
    return -visits if visits else math.inf


def visits_of(agent, state=None):
    analysis = agent.analyze(state or position("ConnectFour"))
    return {candidate.action: candidate.visits for candidate in analysis.candidates}


def test_pucts_formula_as_a_selection_grows_the_same_trees():
    settings = SearchSettings(leaves=8, score_weight=0.5)
    selection = Selection(partial(puct, c=2))
    four = random_game("Blokus-20x20", 0)
    for states in (random_game("Blokus-7x7", 1)[:7], four[-14:-4]):
        game = states[0].game
        evaluator = one_by_one(arbitrary(game))
        searches = [
            BatchedSearch(game, evaluator, settings._replace(exploration=2), len(states)),
            BatchedSearch(game, evaluator, settings, len(states), selection=selection),
        ]
        for search in searches:
            search.run(states, range(len(states)), 100, explores=True)
        assert np.array_equal(searches[0].forest.nodes, searches[1].forest.nodes)


def test_the_agent_descends_by_a_selection_of_a_dotted_name_but_not_to_a_proven_loss():
    agent = make_agent(f"{SPEC},selection={__name__}.evenly")
    assert set(visits_of(agent).values()) == {8, 9}
    line = (0, [(0, [(0, [(0, [(0, [WIN])])])])])
    assert visits_of(agent, TreeGame((0, [LOSS, line])).new_state()) == {0: 1, 1: 6}


def test_a_closure_survives_pickling_and_copying_and_may_call_compiled_functions():
    root = numba.njit(lambda number: math.sqrt(number))
    agent = make_agent(SPEC, seed=0, selection=lambda q, prior, visits, _: root(visits))
    twins = [pickle.loads(cloudpickle.dumps(agent)), copy.deepcopy(agent)]
    expected = visits_of(agent)
    assert max(expected.values()) == 60
    assert [visits_of(twin) for twin in twins] == [expected, expected]


def test_a_worker_plays_by_the_selection():
    def games(workers):
        field = {"mine": agent, "random": "random"}
        result = boardgym.round_robin("ConnectFour", field, games=2, workers=workers)
        return [game.moves for game in result.games]

    agent = make_agent(SPEC, selection=lambda q, prior, visits, parent_visits: -visits)
    assert games(1) == games(0)


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (lambda q, prior: q, "does not compile.*parent_visits"),
        (lambda q, prior, visits, parent_visits: None, "does not compile.*returns a number"),
        (lambda q, prior, visits, parent_visits: evenly(q, 0, 0, 0), "not compile.*numba.njit"),
        (partial(puct, k=2), "options of the selection puct are: c"),
        ("ucb", "dotted name"),
        (max, "plain function"),
    ],
)
def test_a_selection_that_cannot_be_compiled_is_refused_at_once(selection, message):
    with pytest.raises(BoardgymError, match=message) as refusal:
        make_agent(SPEC, selection=selection)
    assert "def or_nan" not in str(refusal.value)


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (lambda q, p, n, total: q + total / n, "ZeroDivisionError.*q=0.5, .*visits=0, parent_v"),
        (lambda q, p, n, total: math.nan if n == 3 else -n, "returned NaN for .* visits=3"),
    ],
)
def test_a_selection_that_fails_is_reported_with_its_arguments_every_time(selection, message):
    agent = make_agent(SPEC, selection=selection)
    for _ in range(2):
        with pytest.raises(BoardgymError, match=message):
            agent.act(position("ConnectFour"))


def test_gumbel_search_refuses_a_selection():
    selection = Selection(evenly)
    game = boardgym.load_game("ConnectFour")
    with pytest.raises(BoardgymError, match='recipe="alphazero"'):
        make_agent(SPEC, search="gumbel", selection=selection)
    with pytest.raises(BoardgymError, match='recipe="alphazero"'):
        BatchedSearch(game, None, SearchSettings(rule=GUMBEL), 1, selection=selection)


def test_a_stored_tournament_notices_another_selection(tmp_path):
    def play(selection):
        field = {"mine": make_agent(SPEC, selection=selection), "random": "random"}
        boardgym.round_robin("ConnectFour", field, games=2, workers=0, out=tmp_path)

    play(evenly)
    with pytest.raises(BoardgymError, match="selection was evenly, now puct"):
        play(puct)


def test_a_file_cannot_name_a_selection():
    with pytest.raises(BoardgymError, match="runs code"):
        refuse_code("alphazero:selection=my_rules.ucb", "A file")
