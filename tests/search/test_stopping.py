import numpy as np
import pytest

from boardgym import BoardgymError, make_agent
from boardgym_agents.alphazero.agent import FOR_PLAY
from boardgym_agents.search import BatchedSearch
from evaluators import arbitrary, one_by_one
from support import position, random_game

PLAY = FOR_PLAY._replace(leaves=8)


def judging(middle, others):
    """Return an evaluator that judges only the first player's disc at the bottom of column 4.

    The first player's winning chance is `middle` if that disc is there, and `others` if it is not.
    """

    def evaluate(observations, masks):
        is_first = observations[..., 0].sum((1, 2)) == observations[..., 1].sum((1, 2))
        bottom = observations[:, [0, -1], 3].max(1)
        value = 2 * np.where(np.where(is_first, bottom[:, 0], bottom[:, 1]), middle, others) - 1
        return np.zeros(masks.shape), np.where(is_first, value, -value)

    return evaluate


def simulations_of(agent):
    agent.act(position("ConnectFour"))
    return agent._search.forest.status["launched"][0]


@pytest.mark.parametrize("keep_tree", [False, True])
def test_a_clear_choice_or_a_decided_game_gets_few_simulations_and_a_close_one_more(keep_tree):
    def spent(middle, others, **options):
        evaluator = judging(middle, others)
        options = {"stop_early": True} | options
        return simulations_of(
            make_agent("alphazero", evaluator=evaluator, keep_tree=keep_tree, seed=0, **options)
        )

    assert spent(0.99, 0.99) == 50
    assert 50 <= spent(0.7, 0.2) < 250
    assert spent(0.5, 0.5) == 800
    assert spent(0.99, 0.99, stop_early=False) == spent(0.5, 0.5, stop_early=False) == 400


@pytest.mark.parametrize("leaves", [1, 8])
def test_where_a_search_stops_depends_on_neither_its_batch_nor_an_earlier_search(leaves):
    states = random_game("Blokus-7x7", 0)[:8]
    settings = PLAY._replace(leaves=leaves)
    game = states[0].game
    seeds = range(8)
    evaluator = one_by_one(arbitrary(game))
    together = BatchedSearch(game, evaluator, settings, 8)
    cold, warm = (together.run(states, seeds, 128, stop_early=True) for _ in range(2))
    alone = [
        BatchedSearch(game, evaluator, settings, 1).run([state], [seed], 128, stop_early=True)[0]
        for state, seed in zip(states, seeds)
    ]
    visits = [[found.visits.tolist() for found in run] for run in (cold, warm, alone)]
    assert visits[0] == visits[1] == visits[2]
    assert len({sum(counts) for counts in visits[0]}) > 3


def test_a_deadline_ends_a_search_that_would_go_on():
    agent = make_agent("alphazero", evaluator=judging(0.5, 0.5), stop_early=True)
    agent.limit_time(1e-9)
    assert simulations_of(agent) == 0


def test_analysis_and_searches_that_explore_get_every_simulation():
    agent = make_agent("alphazero", evaluator=judging(0.99, 0.99), stop_early=True)
    state = position("ConnectFour")
    assert sum(candidate.visits for candidate in agent.analyze(state).candidates) == 400
    assert next(agent.search([state], [0], True, 0.0)).visits.sum() == 400


@pytest.mark.parametrize(
    "options", [{"search": "gumbel"}, {"temperature": 1}, {"simulations": 99}, {"seconds": 1}]
)
def test_stopping_early_is_refused_where_it_cannot_work(options):
    with pytest.raises(BoardgymError, match="stop_early needs"):
        make_agent("alphazero", stop_early=True, **options)
