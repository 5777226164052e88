"use strict";
// Names come from users, so text enters the page only through textContent and title.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

// The second cell of every row is a name.
function addRow(table, cells, tag = "td") {
  const row = add(table, "tr");
  const made = cells.map((text) => add(row, tag, text));
  made[1].className = "name";
  made[1].title = cells[1];
  return made;
}

const nameOf = (place) => data.standings[place].agent;

// The address holds what is chosen, so that a student can keep a link to their own results.
const addressOf = (choice) => `#${new URLSearchParams(Object.entries(choice).filter(([, value]) => value))}`;

function linkCell(cell, choice) {
  const text = cell.textContent;
  cell.replaceChildren();
  add(cell, "a", text).href = addressOf(choice);
}

function addFailure(parent, subject, { reason, trace }) {
  const box = Object.assign(add(parent, "div"), { className: "failure" });
  const line = add(box, "p");
  add(line, "b", subject);
  line.append(` ${reason}`);
  if (trace) add(box, "pre", trace);
  return box;
}

function showFirstTables() {
  for (const { title, header, rows } of data.first_tables) {
    add(byId("first-tables"), "h2", title);
    const table = add(Object.assign(add(byId("first-tables"), "div"), { className: "scroll" }), "table");
    addRow(table, header, "th");
    rows.forEach((row) => addRow(table, row));
  }
}

function showRatings() {
  byId("apart-note").hidden = !data.gives_verdicts;
  const [header, ...rows] = data.table.map((row) => [...row.slice(0, 4), "", ...row.slice(4)]);
  // A narrow screen leaves these columns out, so that wins and losses stay in view.
  const markDetails = (cells) => cells.forEach((cell, at) => cell.classList.toggle("detail", ["", "Lead", "Apart", "Nash"].includes(header[at])));
  markDetails(addRow(byId("ratings"), header, "th"));
  data.standings.forEach((line, place) => {
    const cells = addRow(byId("ratings"), rows[place]);
    linkCell(cells[1], { agent: line.agent });
    cells[0].parentElement.className = line.apart ? "apart" : "";
    const [low, elo, high] = data.bars[place].map((share) => 100 * share);
    const isBound = line.elo_low === null || line.elo_high === null;
    cells[3].title = isBound ? "" : `${Math.round(line.elo_low)} to ${Math.round(line.elo_high)}`;
    cells[4].className = "bar";
    markDetails(cells);
    const track = add(cells[4], "div");
    add(track, "div").style.cssText = `top:4px;height:2px;left:${low}%;width:${high - low}%;opacity:${isBound ? 0.4 : 1}`;
    if (!isBound) add(track, "div").style.cssText = `top:1px;width:8px;height:8px;border-radius:50%;left:calc(${elo}% - 4px)`;
    cells[header.indexOf("W/D/L")].title = line.by_seat.map((counts, seat) => `${data.seats[seat]}: ${counts.join("/")}`).join(", ");
  });
}

function showCrossTable() {
  const table = byId("cross");
  table.className = data.cross.length > 36 ? "dense densest" : data.cross.length > 20 ? "dense" : "";
  if (data.cross.length < data.standings.length) byId("cross-note").append(` The best ${data.cross.length} are shown.`);
  addRow(table, ["#", "Agent", ...data.cross.map((_, place) => place + 1)], "th");
  data.cross.forEach((results, place) => {
    const cells = addRow(table, [place + 1, data.standings[place].agent, ...results.map((r) => (r === null ? "" : Math.round(100 * r)))]);
    results.forEach((result, other) => {
      if (result === null) return;
      const cell = cells[other + 2];
      cell.style.background = `rgba(${result >= 0.5 ? "0,114,178" : "213,94,0"},${Math.abs(result - 0.5) * 1.3})`;
      cell.title = `against ${data.standings[other].agent}`;
    });
  });
}

function showVerdicts() {
  // In a large league, a line for everyone who forfeited would push the ratings off the screen.
  const shown = data.gives_verdicts && data.verdicts.length > 4 ? 1 : data.verdicts.length;
  data.verdicts.slice(0, shown).forEach((line) => add(byId("verdicts"), "p", line));
  if (shown === data.verdicts.length) return;
  const rest = add(byId("verdicts"), "details");
  add(rest, "summary", `${data.verdicts.length - shown} more remarks, such as who forfeited`);
  data.verdicts.slice(shown).forEach((line) => add(rest, "p", line));
}

document.title = byId("title").textContent = data.title;
for (const line of [`${data.date}. ${data.size}`, data.changes.join(" ")]) add(byId("notes"), "p", line);
data.legend.forEach((line) => add(byId("legend"), "p", line));
showVerdicts();
showFirstTables();
showRatings();
showCrossTable();
for (const entry of data.unrated) {
  byId("unrated").hidden = false;
  addFailure(byId("unrated"), entry.agent, entry);
}
for (const plot of data.plots) {
  byId("curves").hidden = false;
  Object.assign(add(byId("curves"), "img"), { src: `data:image/png;base64,${plot}`, alt: "Elo against the cost of training" });
}
