// The embedded tables, and the screen's heat map and table.

const DATA = JSON.parse(document.getElementById("data").textContent);
const Z = 1.959964, PAGE = 25;
const byId = (id) => document.getElementById(id);

function unpack(table) {
  const columns = Object.entries(table).map(([name, own]) => [name, own.codes ? own.codes.map((code) => own.levels[code] ?? null) : own]);
  return columns[0][1].map((_, i) => {
    const row = {};
    for (const [name, values] of columns) row[name] = values[i];
    return row;
  });
}

// Gives a function from values of the `keys` columns to the matching rows.
function lookup(name, ...keys) {
  const groups = new Map();
  for (const row of unpack(DATA.tables[name])) {
    const key = keys.map((column) => row[column]).join("\0");
    (groups.get(key) ?? groups.set(key, []).get(key)).push(row);
  }
  return (...values) => groups.get(values.join("\0")) ?? [];
}

const contrastsOf = lookup("contrasts", "exposure", "outcome", "stratum"), nuisanceOf = lookup("nuisance", "exposure");
const [EXPOSURES, STRATA, METHODS] = ["exposure", "stratum", "method"].map((name) => DATA.tables.contrasts[name].levels);
const OUTCOMES = new Map(DATA.outcomes.map((outcome) => [outcome.name, outcome]));

const methodName = (method) => DATA.methodNames[method];
const methodStyle = (method) => Object.keys(DATA.methodNames).indexOf(method);
const isRatio = (outcome) => OUTCOMES.get(outcome).scale.includes("ratio");
const count = (value) => (value == null ? "not shown" : value.toLocaleString("en"));
const probability = (value) => (value == null ? "" : value < 1e-300 ? "<1e-300" : value < 1e-3 ? value.toExponential(0) : value.toPrecision(2));
const inWords = (name) => name.replaceAll("_", " ");
const flagsOf = (row) => (row?.flags ? row.flags.split(";") : []);

function interval(row) {
  if (row?.estimate == null) return row ? inWords(row.status) : "";
  const values = [0, -Z, Z].map((z) => (isRatio(row.outcome) ? Math.exp : Number)(row.estimate + z * row.se));
  const decimals = 1 - Math.floor(Math.log10(values[0] - values[1]));
  const fixed = (value) => value.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]+$)/, "").replace(/^-/, "−");
  const [estimate, low, high] = values.map(decimals >= -3 && decimals <= 6 && values[2] < 1e9 ? fixed : format);
  return `${estimate} (${low}, ${high})`;
}

function topRows(exposure, outcome, stratum) {
  const top = nuisanceOf(exposure)[0].categories;
  return Object.fromEntries(contrastsOf(exposure, outcome, stratum).filter((row) => row.category === top).map((row) => [row.method, row]));
}

function choose(id, values, selected, change, name = String) {
  const select = fill(byId(id), { change }, values.map((value) => html("option", { value }, name(value))));
  select.value = selected;
  select.parentNode.hidden = values.length < 2 && id.endsWith("stratum");
}

// columns: [{title, text(row), number?}]
function table(columns, rows, { heading = (column) => [{}, column.title], attributes = () => ({}) } = {}) {
  const align = (column) => ({ class: column.number ? "number" : null });
  const headings = columns.map((column) => {
    const [own, content] = heading(column);
    return html("th", { scope: "col", ...align(column), ...own }, content);
  });
  const body = rows.map((row) => html("tr", attributes(row), columns.map((column) => html("td", align(column), column.text(row)))));
  return html("table", {}, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, body));
}

const view = { pairs: [], sort: "p", descending: false, page: 0 };

const SCREEN_COLUMNS = [
  { title: "Exposure", value: (pair) => pair.exposure },
  { title: "Outcome", value: (pair) => pair.outcome },
  { title: "Scale", value: (pair) => OUTCOMES.get(pair.outcome).scale },
  { title: "n", number: true, value: (pair) => pair.row?.n, text: (pair) => pair.row && count(pair.row.n) },
  ...METHODS.map((method) => ({ title: methodName(method), number: true, value: (pair) => pair.rows[method]?.estimate, text: (pair) => interval(pair.rows[method]) })),
  ...["p", "q"].map((title) => ({ title, number: true, value: (pair) => pair.row?.[`${title}_value`], text: (pair) => probability(pair.row?.[`${title}_value`]) })),
  { title: "Flags", value: (pair) => flagsOf(pair.row).map(inWords).join(", ") },
].map((column) => ({ text: column.value, ...column }));

function drawTable() {
  const words = inWords(byId("filter").value.toLowerCase()).split(/\s+/);
  const pairs = view.pairs.filter((pair) => words.every((word) => pair.text.includes(word)) && (!byId("discoveries").checked || (pair.row?.q_value ?? 1) < 0.05));
  const { value } = SCREEN_COLUMNS.find((column) => column.title === view.sort);
  pairs.sort((one, other) => {
    const a = value(one), b = value(other);
    if (a == null || b == null) return (a == null) - (b == null);
    return (view.descending ? -1 : 1) * (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  });
  const start = view.page * PAGE, end = Math.min(start + PAGE, pairs.length);
  const heading = ({ title }) => {
    const click = () => {
      Object.assign(view, { descending: view.sort === title && !view.descending, sort: title, page: 0 });
      drawTable();
    };
    return [{ "aria-sort": title !== view.sort ? null : view.descending ? "descending" : "ascending" }, html("button", { click }, title)];
  };
  const attributes = (pair) => ({ tabindex: 0, click: pair.open, keydown: (event) => event.key === "Enter" && pair.open() });
  byId("screen-table").replaceChildren(table(SCREEN_COLUMNS, pairs.slice(start, end), { heading, attributes }));
  byId("shown").textContent = pairs.length ? `${count(start + 1)} to ${count(end)} of ${count(pairs.length)} pairs` : "No pair matches";
  byId("previous").disabled = start === 0;
  byId("next").disabled = end === pairs.length;
}

function drawScreen() {
  const method = byId("screen-method").value, stratum = byId("screen-stratum").value, outcomes = [...OUTCOMES.keys()];
  view.page = 0;
  view.pairs = EXPOSURES.flatMap((exposure) => outcomes.map((outcome) => {
    const rows = topRows(exposure, outcome, stratum), row = rows[method];
    const text = inWords([exposure, outcome, row?.status ?? "", row?.flags ?? ""].join(" ").toLowerCase());
    return { exposure, outcome, rows, row, text, open: () => openPair(exposure, outcome, stratum) };
  }));
  // The longer list runs across when it fits, which keeps a tall screen from pushing the table far down.
  const across = EXPOSURES.length > Math.max(outcomes.length, 12) && EXPOSURES.length <= 72;
  const [rows, columns] = across ? [outcomes, EXPOSURES] : [EXPOSURES, outcomes];
  const cellWidth = Math.max(13, Math.min(100, Math.floor(980 / columns.length)));
  const cell = (i, j) => {
    const { exposure, outcome, row, open } = view.pairs[across ? j * outcomes.length + i : i * outcomes.length + j];
    const tip = `${exposure} and ${outcome}: ${interval(row) || "not estimated by this method"}`;
    if (row?.estimate == null) return { fill: "#d5dae1", text: "×", tip, open };
    const z = row.estimate / row.se, mark = (row.q_value ?? 1) < 0.05 ? "•" : "";
    return { fill: shade(z / 6), dark: Math.abs(z) > 4, text: cellWidth >= 60 ? `${interval(row).split(" ")[0]} ${mark}` : mark, tip, open };
  };
  const key = [-6, -4, -2, 0, 2, 4, 6].map((z) => [shade(z / 6), z === -6 ? "z ≤ −6" : z === 6 ? "z ≥ 6" : String(z).replace("-", "−")]);
  const [yTitle, xTitle] = across ? ["Outcome", "Exposure"] : ["Exposure", "Outcome"];
  const title = `Strength of evidence: ${methodName(method)}, ${stratum === "all" ? "whole cohort" : stratum}`;
  const image = heatMap({ title, rows, columns, cell, cellWidth, cellHeight: rows.length > 15 ? 15 : 26, xTitle, yTitle, key });
  const caption = "Cells hold the estimate where there is room. Colour is the estimate over its standard error: blue where higher intake goes with a lower outcome. • q < 0.05; × no estimate. Choose a cell to open its pair.";
  byId("heat-map").replaceChildren(figure(image, caption));
  drawTable();
}

function startScreen() {
  const turn = (to) => () => {
    view.page = to(view.page);
    drawTable();
  };
  choose("screen-method", METHODS, DATA.first.method, drawScreen, methodName);
  choose("screen-stratum", STRATA, "all", drawScreen);
  for (const id of ["filter", "discoveries"]) byId(id).addEventListener("input", turn(() => 0));
  byId("previous").addEventListener("click", turn((page) => page - 1));
  byId("next").addEventListener("click", turn((page) => page + 1));
  if (DATA.omitted) byId("omitted").textContent = `${DATA.omitted} The rest is in the tables beside this file.`;
  drawScreen();
}
