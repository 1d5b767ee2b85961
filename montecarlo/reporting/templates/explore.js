// The page's state is the range that is selected in each column; everything is redrawn from that.
// A column has a `label`, `values` by draw (null if there is none), the `baseline`, and its
// histogram's `edges`. With `categories`, its values are positions in that list.
"use strict";

const byId = (id) => document.getElementById(id);
const { draws, factors, outputs, claims, status, leading, colours } = JSON.parse(
  byId("contents").textContent,
);
const columns = [...factors, ...outputs, ...claims, status];
const everyDraw = draws.map((_, k) => k);
const ranges = new Map(); // column -> [low, high]
const histograms = new Map(); // figure -> its column
const inView = new Set(); // only these figures are drawn, so that many factors cost no time
let selected = everyDraw;

const FAINT = "#d4d4d4";
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
const FONT = { family: "system-ui, sans-serif", size: 11, color: "#1a1a1a" };

// Plotly reads tags in its text. Everywhere else, users' text is set as text nodes.
const literal = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
const count = (n) => n.toLocaleString("en");
const chosen = (id) => columns[byId(id).value];

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const limits = (column) => [column.edges[0], column.edges.at(-1)];
const within = (value, [low, high]) => value !== null && low <= value && value <= high;

function axis(column, margin) {
  const [low, high] = limits(column).map(column.log ? Math.log10 : Number);
  const room = margin * (high - low);
  const ticks = column.categories && {
    tickvals: column.categories.map((_, k) => k),
    ticktext: column.categories.map(literal),
  };
  const type = column.log ? "log" : "linear";
  const look = { showline: true, showgrid: false, zeroline: false, ticks: "outside", ticklen: 3 };
  return { type, range: [low - room, high + room], ...look, ...ticks };
}

function position(column, k) {
  const jitter = column.categories ? 0.5 * (((k * 0.618034) % 1) - 0.5) : 0;
  return column.values[k] + jitter;
}

function drawScatter() {
  const [x, y, colour] = ["x", "y", "colour"].map(chosen);
  const isShown = (k) => within(x.values[k], limits(x)) && within(y.values[k], limits(y));
  const points = (rows, marker, name) => ({
    mode: "markers",
    x: rows.map((k) => position(x, k)),
    y: rows.map((k) => position(y, k)),
    customdata: rows.map((k) => draws[k]),
    hovertemplate: "Draw %{customdata}<extra></extra>",
    marker: { size: 5, line: { width: 0 }, ...marker },
    name: literal(name ?? ""),
    showlegend: Boolean(name),
  });
  const isSelected = new Set(selected);
  const rows = selected.filter(isShown);
  const rest = everyDraw.filter((k) => !isSelected.has(k) && isShown(k));
  const traces = [points(rest, { color: FAINT, size: 4 }, "Not selected")];
  if (colour.categories) {
    // One trace has all the points, so that no category lies on top of another.
    const color = (code) => colours[code % colours.length];
    const symbol = (code) => ["circle", "x", "square", "triangle-up"][code % 4];
    const codes = rows.map((k) => colour.values[k]);
    traces.push(points(rows, { color: codes.map(color), symbol: codes.map(symbol) }));
    for (const code of [...new Set(codes)].sort((a, b) => a - b)) {
      const key = points([], { color: color(code), symbol: symbol(code) }, colour.categories[code]);
      traces.push({ ...key, x: [null], y: [null] });
    }
  } else {
    const known = rows.filter((k) => colour.values[k] !== null);
    const [cmin, cmax] = limits(colour);
    const colorbar = { thickness: 12, title: { text: literal(colour.label), side: "right" } };
    const color = known.map((k) => colour.values[k]);
    traces.push(points(known, { color, cmin, cmax, colorbar, colorscale: "Viridis" }));
    const unknown = rows.filter((k) => colour.values[k] === null);
    traces.push(points(unknown, { color: colours[1], symbol: "x" }, "No value"));
  }
  const layout = { font: FONT, margin: { l: 60, r: 10, t: 40, b: 45 }, showlegend: true };
  layout.legend = { orientation: "h", y: 1, yanchor: "bottom", itemclick: false };
  for (const [name, column] of Object.entries({ xaxis: x, yaxis: y })) {
    layout[name] = { ...axis(column, 0.03), title: { text: literal(column.label) } };
    Object.assign(layout[name], { fixedrange: true, automargin: Boolean(column.categories) });
  }
  if (within(x.baseline, limits(x)) && within(y.baseline, limits(y))) {
    const marker = { symbol: "diamond", size: 11, color: colours[5], line: { width: 1 } };
    traces.push({ mode: "markers", x: [x.baseline], y: [y.baseline], marker, name: "Baseline" });
  }
  const left = selected.length - rows.length;
  byId("omitted").textContent = left
    ? `Not shown, for lack of a value or for an extreme one: ${count(left)} of those selected.`
    : "";
  Plotly.react(byId("scatter"), traces, layout, CONFIG);
}

function bars(column, rows, color) {
  const [lows, highs] = [column.edges.slice(0, -1), column.edges.slice(1)];
  const y = lows.map(() => 0);
  for (const value of rows.map((k) => column.values[k])) {
    if (within(value, limits(column))) y[highs.findIndex((high) => value <= high)] += 1;
  }
  const width = highs.map((high, k) => (column.categories ? 0.8 : high - lows[k]));
  const x = highs.map((high, k) => (high + lows[k]) / 2);
  const unselected = { marker: { opacity: 1 } };
  return { type: "bar", x, y, width, marker: { color }, unselected, hoverinfo: "none" };
}

function drawHistogram(figure) {
  const column = histograms.get(figure);
  const traces = [bars(column, everyDraw, FAINT), bars(column, selected, colours[0])];
  const layout = {
    font: { ...FONT, size: 10 },
    margin: { l: 8, r: 8, t: 2, b: 20 },
    xaxis: { ...axis(column, 0.02), nticks: 5, automargin: Boolean(column.categories) },
    yaxis: { visible: false },
    barmode: "overlay",
    showlegend: false,
    dragmode: "select",
    selectdirection: "h",
    selections: [],
  };
  if (ranges.has(column)) {
    const [low, high] = limits(column);
    const [x0, x1] = ranges.get(column).map((end) => Math.min(high, Math.max(low, end)));
    const line = { width: 1, dash: "dot" };
    layout.shapes = [{ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, line }];
  }
  const plot = figure.querySelector(".plot");
  const isNew = !plot.on;
  Plotly.react(plot, traces, layout, CONFIG);
  if (isNew) {
    plot.on("plotly_selected", (event) => event?.range && brush(figure, rounded(event.range.x)));
    plot.addEventListener("click", () => brush(figure, null));
  }
}

// A dragged range is no more exact than a pixel.
function rounded([a, b]) {
  const digits = (end) => Math.ceil(Math.log10(Math.abs(end / (b - a)))) + 2;
  const short = (end) => Number(end.toPrecision(Math.min(12, Math.max(3, digits(end) || 3))));
  return [a, b].map(short).sort((p, q) => p - q);
}

function setRange(figure, range) {
  const column = histograms.get(figure);
  if (range) ranges.set(column, range);
  else ranges.delete(column);
  figure.classList.toggle("brushed", Boolean(range));
  figure.querySelectorAll("input").forEach((input, k) => {
    input.value = Number.isFinite(range?.[k]) ? range[k] : "";
  });
}

function brush(figure, range) {
  setRange(figure, range);
  setTimeout(update); // once Plotly has finished with the drag
}

function share(column, rows, isJudged) {
  const codes = rows.map((k) => column.values[k]).filter(isJudged);
  if (!codes.length) return "none judged";
  const holding = codes.filter((code) => code === 0).length;
  const percent = ((100 * holding) / codes.length).toFixed(1);
  return `${percent}% (${count(holding)} of ${count(codes.length)})`;
}

function shareRow(title, column, isJudged) {
  const cells = [selected, everyDraw].map((rows) => element("td", {}, share(column, rows, isJudged)));
  return element("tr", {}, element("td", { title: column.statement ?? "" }, title), ...cells);
}

function update() {
  const wanted = [...ranges];
  selected = everyDraw.filter((k) => wanted.every(([c, range]) => within(c.values[k], range)));
  byId("count").textContent = `${count(selected.length)} of ${count(draws.length)} draws selected.`;
  byId("clear").disabled = !ranges.size;
  byId("shares").replaceChildren(
    ...claims.map((claim) => shareRow(`\u201c${claim.label}\u201d holds`, claim, (code) => code < 2)),
    shareRow("the model solves", status, () => true),
  );
  drawScatter();
  inView.forEach(drawHistogram);
}

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (isIntersecting) drawHistogram(target);
    inView[isIntersecting ? "add" : "delete"](target);
  }
});

function addHistogram(column) {
  if ([...histograms.values()].includes(column)) return;
  const beyond = column.values.filter((x) => x !== null && !within(x, limits(column))).length;
  const caption = column.label + (beyond ? ` (${count(beyond)} off the scale)` : "");
  const plot = element("div", { className: "plot" });
  const figure = element("figure", {}, element("figcaption", {}, caption), plot);
  if (!column.categories) {
    const onchange = () => {
      const ends = inputs.map((input, k) => (input.value ? +input.value : [-Infinity, Infinity][k]));
      brush(figure, ends.some(Number.isFinite) ? ends : null);
    };
    const inputs = ["from", "to"].map((end) => {
      const ariaLabel = `${column.label} ${end}`;
      return element("input", { type: "number", step: "any", placeholder: end, ariaLabel, onchange });
    });
    figure.append(inputs[0], " \u2013 ", inputs[1]);
  }
  histograms.set(figure, column);
  byId(factors.includes(column) ? "factors" : "outputs").append(figure);
  observer.observe(figure);
}

function addChoice(id, groups, first) {
  for (const [label, members] of Object.entries(groups).filter(([, list]) => list.length)) {
    const options = members.map((column) => new Option(column.label, columns.indexOf(column)));
    byId(id).append(element("optgroup", { label }, ...options));
  }
  byId(id).value = columns.indexOf(first);
  byId(id).onchange = () => {
    if (outputs.includes(chosen(id))) addHistogram(chosen(id));
    drawScatter();
  };
}

const groups = { Factors: factors, Outputs: outputs };
addChoice("x", groups, factors[0]);
addChoice("y", groups, outputs[0] ?? factors.at(-1));
addChoice("colour", { ...groups, Claims: claims, Solution: [status] }, claims[0] ?? factors[1] ?? status);
[...outputs.slice(0, leading), ...factors].forEach(addHistogram);
byId("clear").onclick = () => {
  histograms.forEach((_, figure) => setRange(figure, null));
  update();
};
update();
