// An agent's results, and the list of games. The part of the URL after # says what is shown.
const PAGE_SIZE = 15;
const MOST_LINKS = 30;
const seatCount = data.seats.length;
const placeOf = (name) => data.standings.findIndex((line) => line.agent === name);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
let facts = null;
let listed = [];
let firstListed = 0;
let lastFilter = null;

const choice = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

function gameAt(row) {
  const bySeat = (values) => values.slice(row * seatCount, (row + 1) * seatCount);
  const firsts = bySeat(facts.is_first);
  const isShared = firsts.filter(Boolean).length > 1;
  const forfeit = facts.forfeits[facts.forfeit[row]];
  const outcomes = firsts.map((isFirst, seat) => {
    if (isFirst) return isShared ? "drew" : "won";
    return forfeit?.seat === seat ? "forfeited" : "lost";
  });
  return { number: facts.number[row], opening: facts.opening[row], agents: bySeat(facts.agents), scores: bySeat(facts.scores), outcomes, forfeit };
}

// Returns the rows of the games that both agents played, and in which `agent` had this outcome.
// An agent of -1, or an empty outcome, matches any.
function rowsOf(agent, opponent, outcome) {
  return [...facts.number.keys()].filter((row) => {
    const game = gameAt(row);
    if (opponent >= 0 && !game.agents.includes(opponent)) return false;
    const outcomes = game.outcomes.filter((_, seat) => agent < 0 || game.agents[seat] === agent);
    return outcomes.some((found) => !outcome || found === outcome || (outcome === "lost" && found === "forfeited"));
  });
}

function showSummary(agent) {
  const line = data.standings[agent];
  const counts = `${line.wins} won, ${line.draws} drawn, ${line.losses} lost`;
  const forfeits = line.forfeits ? `, ${line.forfeits} of them by forfeit` : "";
  add(byId("agent-results"), "h3", line.agent);
  add(byId("agent-results"), "p", `Place ${agent + 1} of ${data.standings.length}, with Elo ${data.table[agent + 1][2]}. ${plural(line.games, "game")}: ${counts}${forfeits}.`);
  let points = `Mean points: ${line.score.toFixed(2)} a game, with 1 for a win and ½ for a draw.`;
  if (data.has_points && line.mean_points !== null) points += ` On the board: ${line.mean_points.toFixed(1)} points a game, where nobody forfeited.`;
  add(byId("agent-results"), "p", points);
}

function showOpponents(agent) {
  if (seatCount > 2) add(byId("agent-results"), "p", "Against an opponent, a win is a game with more points than that opponent. When one player forfeits, the others each beat that player, and share first place.");
  const table = add(Object.assign(add(byId("agent-results"), "div"), { className: "opponents" }), "table");
  table.id = "opponents";
  addRow(table, ["#", "Opponent", "Won", "Drawn", "Lost"], "th");
  for (const [opponent, ...counts] of facts.by_opponent[agent]) {
    const cells = addRow(table, [opponent + 1, nameOf(opponent), ...counts]);
    linkCell(cells[1], { agent: nameOf(agent), opponent: nameOf(opponent) });
  }
}

function showForfeits(agent) {
  const byCause = new Map();
  for (const game of rowsOf(agent, -1, "forfeited").map(gameAt)) {
    const cause = `${game.forfeit.reason}\n${game.forfeit.trace}`;
    if (!byCause.has(cause)) byCause.set(cause, []);
    byCause.get(cause).push(game);
  }
  for (const games of [...byCause.values()].sort((a, b) => b.length - a.length)) {
    const box = addFailure(byId("agent-results"), `${plural(games.length, "forfeit")}: it`, games[0].forfeit);
    const links = add(box, "p", games.length > 1 ? "Games" : "Game");
    const addLink = (text, wanted) => {
      links.append(" ");
      add(links, "a", text).href = addressOf({ agent: nameOf(agent), outcome: "forfeited", ...wanted });
    };
    games.slice(0, MOST_LINKS).forEach((game) => addLink(game.number, { game: game.number }));
    if (games.length > MOST_LINKS) addLink("and more", {});
  }
}

function showAgent(name) {
  const agent = placeOf(name);
  const unrated = data.unrated.find((entry) => entry.agent === name);
  byId("agent-results").replaceChildren();
  [...byId("ratings").rows].forEach((row, place) => row.classList.toggle("chosen", agent >= 0 && place === agent + 1));
  if (agent >= 0) {
    showSummary(agent);
    showOpponents(agent);
    showForfeits(agent);
  } else if (unrated) {
    addFailure(byId("agent-results"), `${name} is unrated: it`, unrated);
  } else if (name) {
    add(byId("agent-results"), "p", `${name} is not on this leaderboard.`);
  }
}

function showList() {
  const wanted = choice();
  const table = byId("list");
  table.replaceChildren();
  addRow(table, ["Game", "Players, in turn", "Result"], "th");
  for (const game of listed.slice(firstListed, firstListed + PAGE_SIZE).map(gameAt)) {
    const seat = game.agents.indexOf(placeOf(wanted.agent));
    const winner = game.outcomes.indexOf("won");
    const anyonesResult = winner < 0 ? "draw" : `${data.seats[winner]} won`;
    const cells = addRow(table, [game.number, game.agents.map(nameOf).join(" – "), seat < 0 ? anyonesResult : game.outcomes[seat]]);
    linkCell(cells[0], { ...wanted, game: game.number });
    cells[0].parentElement.classList.toggle("chosen", game.number === viewed?.game.number);
  }
  const end = Math.min(listed.length, firstListed + PAGE_SIZE);
  byId("range").textContent = listed.length ? `${firstListed + 1} to ${end} of ${plural(listed.length, "game")}` : "No games";
  byId("earlier").disabled = firstListed === 0;
  byId("later").disabled = end === listed.length;
}

async function followAddress() {
  const address = location.hash;
  const { agent = "", opponent = "", outcome = "", game } = choice();
  const isNewAgent = agent !== (lastFilter?.agent ?? "");
  const isNewFilter = isNewAgent || opponent !== lastFilter?.opponent || outcome !== lastFilter?.outcome;
  if (isNewAgent) showAgent(agent);
  if (isNewFilter) listed = agent && placeOf(agent) < 0 ? [] : rowsOf(placeOf(agent), placeOf(opponent), outcome);
  lastFilter = { agent, opponent, outcome };
  for (const [id, value] of Object.entries({ find: agent, ...lastFilter })) byId(id).value = value;
  const row = game ? facts.number.indexOf(Number(game)) : (listed[0] ?? -1);
  firstListed = PAGE_SIZE * Math.floor(Math.max(0, listed.indexOf(row)) / PAGE_SIZE);
  const steps = row < 0 ? [] : await stepsOf(facts.replay[row], facts.lengths);
  if (address !== location.hash) return; // Something else was chosen in the meantime.
  if (row < 0) byId("viewer").hidden = true;
  else showGame(gameAt(row), steps);
  showList();
  if (game) byId("viewer").scrollIntoView({ block: "nearest" });
  else if (isNewAgent) byId("games").scrollIntoView();
  else if (address) byId("filters").scrollIntoView({ block: "nearest" });
}

function fillChoices() {
  const byName = (names) => names.sort((a, b) => a.localeCompare(b, undefined, { numeric: true }));
  const rated = data.standings.map((line) => line.agent);
  const everyone = [...rated, ...data.unrated.map((entry) => entry.agent)];
  for (const [id, names] of Object.entries({ find: everyone, agent: everyone, opponent: rated })) {
    byName(names).forEach((name) => (add(byId(id), "option", name).value = name));
  }
  for (const id of ["find", "agent"]) byId(id).onchange = () => (location.hash = addressOf({ agent: byId(id).value }));
  for (const id of ["opponent", "outcome"]) byId(id).onchange = () => (location.hash = addressOf({ ...lastFilter, [id]: byId(id).value }));
  for (const [id, change] of [["earlier", -PAGE_SIZE], ["later", PAGE_SIZE]]) {
    byId(id).onclick = () => {
      firstListed += change;
      showList();
    };
  }
}

async function openGames() {
  facts = await (await unpack(data.games)).json();
  fillChoices();
  addEventListener("hashchange", () => (shown = followAddress()));
  await followAddress();
}

// This promise settles once the page shows what the address asks for.
let shown = openGames();
