"""Checking that a call's agents are the ones whose games its folder already holds.

There are two checks. `check_unchanged` compares an agent's description with the stored one.
`check_stored_moves` asks the agent for some of its stored moves again, which catches changes that
no description shows, such as a change to a file that the agent reads.
"""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from boardgym.fingerprint import Fingerprint
from boardgym.games import Game, State
from boardgym.player import Player
from boardgym.tournament.entrants import MAX_ENTRANTS, SHIPPED, SUBMITTED, Description, is_timed
from boardgym.tournament.migrations import upgrade_agent
from boardgym.tournament.played import PlayedGame
from boardgym.tournament.referee import seed_of
from boardgym.tournament.schedule import game_seeds
from boardgym.tournament.venue import Venue
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.spec import parse_spec

# One pass asks an agent for up to this many of its stored decisions. A slow agent is asked for
# fewer, so that a pass takes about a second.
_MOST_DECISIONS = 200
_FEWEST_DECISIONS = 16
_PASS_SECONDS = 1.0
# An agent that does not repeat itself needs several passes.
_MOST_PASSES = 40
_FEWEST_PASSES = 4
_ALL_SECONDS = 5.0
_FALSE_ALARM = 0.001  # At each pass, this is the chance of refusing an agent that has not changed.


def admit(
    stored: Sequence[Description], named: Sequence[Description], played: set[str], folder: Path
) -> tuple[list[Description], list[int]]:
    """Add a call's entrants to a folder's. Refuse any entrant that has changed.

    Args:
        stored: The folder's entrants.
        named: The call's entrants.
        played: The names of the entrants that have games. Any other entrant is free to change.

    Returns:
        All the entrants, with the newcomers last, and the index among them of each of `named`.
    """
    field = list(stored)
    place_of = {entrant["name"]: place for place, entrant in enumerate(field)}
    places = []
    for entrant in named:
        known = place_of.get(entrant["name"])
        if known is not None and _has_other_shipped_weights(field[known], entrant):
            entrant = entrant | {"name": f"{entrant['name']} ({entrant['weights']})"}
        place = place_of.setdefault(entrant["name"], len(field))
        if place == len(field):
            field.append(entrant)
        if entrant["name"] in played:
            check_unchanged(field[place], entrant, folder)
            field[place] = field[place] | entrant
        else:
            field[place] = entrant
        if place in places:
            raise BoardgymError(f"{brief(entrant['name'])} is named twice. Name it once.")
        places.append(place)
    _check_linked(stored, [*named, *(field[place] for place in places)], folder)
    listed = sum("retired" not in entrant for entrant in field)
    if listed > MAX_ENTRANTS:
        raise BoardgymError(
            f"{folder} would have {listed:,} agents, and the limit is {MAX_ENTRANTS:,}. "
            "Choose another folder."
        )
    return field, places


def _check_linked(
    stored: Sequence[Description], named: Sequence[Description], folder: Path
) -> None:
    """Refuse a call that names none of the folder's agents, as no game would link the ratings."""
    if stored and set(map(_lasting_name, stored)).isdisjoint(map(_lasting_name, named)):
        raise BoardgymError(
            f"{folder} holds a tournament of other agents, such as "
            f"{brief(_lasting_name(stored[0]))}. "
            "Name one of them too, so that the ratings are linked, or choose another folder."
        )


def _lasting_name(entrant: Description) -> str:
    """Return a name that is the same for every version of a submission."""
    return entrant["submission"]["label"] if "submission" in entrant else entrant["name"]


def _has_other_shipped_weights(old: Description, new: Description) -> bool:
    identities = {str(entrant.get("weights")) for entrant in (upgrade_agent(old, new), new)}
    are_shipped = all(identity.startswith(SHIPPED) for identity in identities)
    return _same_spec(old, new) and len(identities) == 2 and are_shipped


def _same_spec(old: Description, new: Description) -> bool:
    """Compare two specs, ignoring spacing, the order of the options and the label."""
    old_name, old_options = parse_spec(old["spec"])
    new_name, new_options = parse_spec(new["spec"])
    return old_name == new_name and old_options | {"label": ""} == new_options | {"label": ""}


def check_unchanged(old: Description, new: Description, folder: Path) -> None:
    """Refuse an entrant that differs in anything that the folder stored about it.

    The old fingerprint may mark values that change during play. Those marks are copied to `new`.
    """
    old = upgrade_agent(old, new)
    if old["spec"] == new["spec"] == SUBMITTED and old.get("digest") != new["digest"]:
        raise BoardgymError(
            f"{folder} holds the games of an earlier version of {brief(old['name'])}. "
            "Choose another folder."
        )
    keys = ["weights"]
    if "digest" in old:
        keys.append("digest")
    if not _same_spec(old, new):
        keys.insert(0, "spec")
    for key in keys:
        if old.get(key) != new.get(key):
            change = f"{key} was {brief(old.get(key))}, now {brief(new.get(key))}"
            raise _changed(folder, old["name"], change)
    if "fingerprint" in old and "fingerprint" in new:
        stored = Fingerprint(**old["fingerprint"])
        current = Fingerprint(**new["fingerprint"])
        if changes := current.changes_since(stored):
            raise _changed(folder, old["name"], changes)
        current.continue_from(stored)
        new["fingerprint"].update(current.to_json())


def check_stored_moves(
    folder: Path, venue: Venue, names: Iterable[str], games: Sequence[PlayedGame]
) -> None:
    """Refuse an agent that no longer makes the moves that it made in the stored games.

    `names` has the name in the folder of each of the venue's agents.
    """
    for name, player, description in zip(names, venue.players, venue.descriptions):
        if "fingerprint" not in description:  # Its spec or its digest fixes how it plays.
            continue
        if is_timed(player.agent):  # An agent with a time limit does not repeat its moves.
            continue
        if _plays_differently(venue.game, player, name, games, venue.seed):
            raise _changed(folder, name, "the moves differ from those in its stored games")


def _changed(folder: Path, name: str, change: str) -> BoardgymError:
    return BoardgymError(
        f"{folder} was made with other settings (for {brief(name)}, {change}). The stored games "
        "belong to the old agent. Choose another folder. In a tournament you can instead give the "
        "new agent another name, with label=NAME in its spec."
    )


def _plays_differently(
    game: Game, player: Player, name: str, games: Sequence[PlayedGame], seed: int
) -> bool:
    """Return whether the agent's stored moves stand out from the moves that it makes now.

    An agent may use randomness of its own, so one different move proves nothing. The agent is
    therefore asked for the same decisions in several passes, and the stored moves count as one more
    pass. A *lone* move is one that no other pass chose. If the agent has not changed, the stored
    pass is no more likely than any other to hold a lone move. A binomial test checks that.
    """
    from scipy.special import bdtrc

    its_games = [played for played in games if name in played.agents]
    sample = its_games[:: max(1, len(its_games) // _MOST_DECISIONS)]
    started = time.perf_counter()
    stored_pass = []
    first_pass = []
    for stored, today in islice(_decisions(game, player, name, sample, seed), _MOST_DECISIONS):
        stored_pass.append(stored)
        first_pass.append(today)
        if len(first_pass) >= _FEWEST_DECISIONS and time.perf_counter() > started + _PASS_SECONDS:
            break
    passes = [stored_pass, first_pass]
    while True:
        lone = _count_lone_moves(passes)
        if not lone[0]:
            return False
        if bdtrc(lone[0] - 1, sum(lone), 1 / len(passes)) < _FALSE_ALARM:
            return True
        is_late = len(passes) > _FEWEST_PASSES and time.perf_counter() > started + _ALL_SECONDS
        if is_late or len(passes) > _MOST_PASSES:
            return False
        again = islice(_decisions(game, player, name, sample, seed), len(stored_pass))
        passes.append([today for _, today in again])


def _count_lone_moves(passes: list[list[int | None]]) -> list[int]:
    """Count, for each pass, the decisions in which no other pass chose the same move."""
    lone = [0] * len(passes)
    for answers in zip(*passes):
        counts = Counter(answers)
        for number, answer in enumerate(answers):
            if counts[answer] == 1:
                lone[number] += 1
    return lone


def _decisions(
    game: Game, player: Player, name: str, games: Sequence[PlayedGame], seed: int
) -> Iterator[tuple[int | None, int | None]]:
    """Yield (the stored action, today's action) for each decision of the agent in these games.

    The agent gets the seeds that the referee gave it. An action of None means that it raised.
    """
    for played in games:
        seat = played.agents.index(name)
        game_seed = int(game_seeds(seed, played.block, game)[played.index % game.num_players])
        is_seated = False
        for number, (state, stored) in enumerate(_stored_turns(game, played)):
            if number < played.opening or state.to_play != seat:
                continue
            try:
                if not is_seated:
                    player.sit("recheck", seat, seed_of(game_seed, -1 - seat))
                    is_seated = True
                today = int(player.choose(["recheck"], [state], [seed_of(game_seed, number)])[0])
            except (Exception, SystemExit):
                today = None
            yield stored, today


def _stored_turns(game: Game, played: PlayedGame) -> Iterator[tuple[State, int | None]]:
    """Yield each position with the action that was played in it, or None if an agent raised."""
    state = played.start(game)
    for move in played.moves:
        before = state.copy()
        try:
            action = game.parse_action(move)
            state.play(action)
        except BoardgymError as error:
            raise played.damaged(error) from None
        yield before, action
    if played.forfeit is not None and played.forfeit.reason.startswith("raised"):
        yield state, None
