// One game, move by move. report.py describes how the games are packed.
async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (sign) => sign.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// A step for the start and one for each move, or none if the page does not hold this replay.
async function stepsOf(replay, lengthsByBatch) {
  if (replay < 0) return [];
  let batch = 0;
  while (replay >= lengthsByBatch[batch].length) replay -= lengthsByBatch[batch++].length;
  const { width, steps } = data.replays.batches[batch];
  const numbers = new (width === 2 ? Uint16Array : Uint32Array)(await (await unpack(steps)).arrayBuffer());
  const found = [];
  let at = 0;
  for (let game = 0; game <= replay; game++) {
    for (let step = 0; step <= lengthsByBatch[batch][game]; step++) {
      const end = at + 3 + numbers[at + 2];
      if (game === replay) found.push({ move: data.replays.moves[numbers[at]], mover: numbers[at + 1], changes: numbers.subarray(at + 3, end) });
      at = end;
    }
  }
  return found;
}

function drawBoard(owners, changed) {
  const [ranks, files] = data.coordinates;
  const unit = Math.floor(Math.min(60, 480 / Math.max(ranks.length, files.length)));
  const canvas = byId("board"), pen = canvas.getContext("2d"), margin = 26, zoom = 2;
  canvas.width = (files.length * unit + margin + 2) * zoom;
  canvas.height = (ranks.length * unit + margin) * zoom;
  canvas.style.cssText = `width:${canvas.width / zoom}px`;
  pen.setTransform(zoom, 0, 0, zoom, margin * zoom, 0);
  Object.assign(pen, { font: "12px sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: "#5b6370" });
  ranks.forEach((label, row) => pen.fillText(label, -margin / 2, (row + 0.5) * unit));
  files.forEach((label, column) => pen.fillText(label, (column + 0.5) * unit, ranks.length * unit + margin / 2));
  pen.fillStyle = { go: "#e3bd7a", squares: "#c9ced6", discs: "#1b4f8f" }[data.style];
  pen.fillRect(0, 0, files.length * unit, ranks.length * unit);
  const disc = (x, y, radius, colour) => {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
  };
  if (data.style === "go") {
    pen.fillStyle = "#4a3a20";
    ranks.forEach((_, line) => {
      pen.fillRect(unit / 2, (line + 0.5) * unit - 0.5, (files.length - 1) * unit, 1);
      pen.fillRect((line + 0.5) * unit - 0.5, unit / 2, 1, (ranks.length - 1) * unit);
    });
  }
  owners.forEach((owner, cell) => {
    const x = ((cell % files.length) + 0.5) * unit, y = (Math.floor(cell / files.length) + 0.5) * unit;
    pen.fillStyle = owner < 0 ? "#f6f7f9" : data.colours[owner];
    if (data.style === "squares") pen.fillRect(x - unit / 2 + 0.5, y - unit / 2 + 0.5, unit - 1, unit - 1);
    else if (owner >= 0 || data.style === "discs") disc(x, y, unit * (data.style === "go" ? 0.47 : 0.41), pen.fillStyle);
    if (owner >= 0 && changed.has(cell)) {
      disc(x, y, unit * 0.16, "#fff");
      disc(x, y, unit * 0.1, "#22262b");
    }
  });
}

let viewed = null;

function showMove() {
  const { game, steps } = viewed;
  const step = Number(byId("step").value);
  const last = steps.length - 1;
  const owners = Array(data.coordinates[0].length * data.coordinates[1].length).fill(-1);
  const changed = new Set();
  for (const { changes } of steps.slice(0, step + 1)) {
    changed.clear();
    for (const change of changes) {
      const cell = Math.floor(change / data.replays.owners);
      owners[cell] = (change % data.replays.owners) - 1;
      if (step) changed.add(cell);
    }
  }
  drawBoard(owners, changed);
  let caption = step ? `Move ${step} of ${last}: ${data.seats[steps[step].mover]} ${steps[step].move}` : "The start";
  if (step && step <= game.opening) caption += " (opening)";
  if (!steps.length) caption = `The page has no room for these moves. To see them, run boardgym replay FOLDER --number ${game.number}`;
  byId("caption").textContent = caption;
}

function showGame(game, steps) {
  viewed = { game, steps };
  byId("viewer").hidden = false;
  byId("game-title").textContent = `Game ${game.number}`;
  byId("players").replaceChildren();
  game.agents.forEach((agent, seat) => {
    const points = data.has_points ? [game.scores[seat]] : [];
    const [colour] = addRow(byId("players"), ["", nameOf(agent), ...points, game.outcomes[seat]]);
    Object.assign(add(colour, "span"), { className: "swatch", title: data.seats[seat] }).style.background = data.colours[seat];
  });
  byId("fault").replaceChildren();
  if (game.forfeit) addFailure(byId("fault"), `${nameOf(game.agents[game.forfeit.seat])} forfeited: it`, game.forfeit);
  byId("step").max = Math.max(0, steps.length - 1);
  byId("step").value = byId("step").max;
  showMove();
}

byId("step").oninput = showMove;
for (const [id, change] of [["first", -1e9], ["back", -1], ["next", 1], ["last", 1e9]]) {
  byId(id).onclick = () => {
    byId("step").value = Number(byId("step").value) + change;
    showMove();
  };
}
