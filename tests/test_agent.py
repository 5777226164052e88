import pytest

from boardgym import Agent, BoardgymError, list_agents, make_agent
from boardgym.agent import refuse_code
from support import position


def test_built_in_agents_are_found_through_entry_points():
    assert {"random", "lookahead", "greedy", "minimax", "mcts", "perfect"} <= set(list_agents())
    assert isinstance(make_agent("mcts", simulations=5, label="quick"), Agent)


def test_a_dotted_name_is_imported_from_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "my_bots.py").write_text(
        "class Cautious:\n"
        "    def __init__(self, risk, name: str = '', seed=None): self.given = risk, name, seed\n"
        "    def act(self, state): return 3\n"
    )
    monkeypatch.chdir(tmp_path)
    agent = make_agent("my_bots.Cautious:risk=2,name=007,label='a, b'", seed=5)
    assert (agent.given, agent.label) == ((2, "007", 5), "a, b")
    assert agent.act(position("ConnectFour")) == 3
    with pytest.raises(BoardgymError, match="needs the option risk"):
        make_agent("my_bots.Cautious")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("minmax", "Did you mean 'minimax'"),
        ("mcts:simulation=5", "Did you mean 'simulations'"),
        ("random:lable=x", "Did you mean 'label'"),
        ("minimax:depth=0", "from 1 to 100"),
        ("minimax:depth=two", "whole number"),
        ("mcts:seconds=-1", "seconds must be a number"),
        ("mcts:simulations=2000000000000", "whole number"),
        ("minimax:4", "name:key=value"),
        ("collections.OrderedDict", "not an agent|not a class"),
    ],
)
def test_a_mistake_names_the_remedy(spec, message):
    with pytest.raises(BoardgymError, match=message):
        make_agent(spec)


@pytest.mark.parametrize("spec", ["os.system", " gtp:command=rm", "ppo:path='model.ZIP'"])
def test_specs_that_run_code_are_refused_from_files(spec):
    refuse_code("ppo:path=runs/one", "settings.toml")
    with pytest.raises(BoardgymError, match=r"settings\.toml names .* runs code"):
        refuse_code(spec, "settings.toml")
