// SVG figures. Text enters the page only as text nodes, and styles are attributes so that a saved figure stands alone.

const INK = "#1c2430", QUIET = "#566070", GRID = "#e3e7ec";
const START = { "text-anchor": "start" }, END = { "text-anchor": "end" };
// Okabe and Ito's colour-blind-safe palette; marker shapes repeat the distinction.
const PALETTE = ["#666666", "#e69f00", "#0072b2", "#cc79a7", "#009e73", "#d55e00", "#8c6d31"];
// Places in the palette, for the methods in their order of preference.
const METHOD_STYLES = [2, 1, 4, 3, 0, 6, 5];
const methodStyle = (method) => METHOD_STYLES[[...METHODS.keys()].indexOf(method) % METHOD_STYLES.length];
const MARKERS = ["M-4-4h8v8h-8z", "M0-5.5 5.5 0 0 5.5-5.5 0z", "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0", "M0-5 5 4h-10z", "M0 5 5-4h-10z"];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  for (const child of children.flat(3)) if (child || child === 0) node.append(child);
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const label = (x, y, words, attributes = {}) => svg("text", { x, y, "text-anchor": "middle", ...attributes }, words);
const line = (x1, y1, x2, y2, stroke, attributes = {}) => svg("line", { x1, y1, x2, y2, stroke, ...attributes });
const marker = (x, y, style) => svg("path", { d: MARKERS[style % MARKERS.length], fill: PALETTE[style % PALETTE.length], transform: `translate(${x} ${y})` });
const shorten = (words, length = 30) => (words.length > length ? `${words.slice(0, length - 1)}…` : words);
const widthOf = (texts) => 7 * Math.max(1, ...texts.map((words) => words.length));

const side = (...children) => html("div", { class: "row" }, children);

// columns: [{title, text(row), number?}]
function table(columns, rows, { heading = (column) => [{}, column.title], attributes = () => ({}) } = {}) {
  const align = (column) => ({ class: column.number ? "number" : null });
  const headings = columns.map((column) => {
    const [sorting, content] = heading(column);
    return html("th", { scope: "col", ...align(column), ...sorting }, content);
  });
  const body = rows.map((row) => html("tr", attributes(row), columns.map((column) => html("td", align(column), column.text(row)))));
  return html("table", {}, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, body));
}

// Fills a list of choices from [value, name] pairs. One with nothing to choose is hidden.
function choose(id, choices, selected, change) {
  const select = fill(byId(id), { change }, [...choices].map(([value, name]) => html("option", { value }, capital(name))));
  select.value = selected;
  select.parentNode.hidden = select.length < 2;
}

function canvas(width, height, title) {
  const attributes = { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "font-family": "sans-serif", "font-size": 12, fill: INK };
  return svg("svg", attributes, svg("title", {}, title), svg("rect", { width, height, fill: "#fff" }), label(2, 15, shorten(title, Math.floor(width / 7.4)), { "text-anchor": "start", "font-weight": "bold", "font-size": 13 }));
}

function figure(image, caption) {
  const save = () => {
    const href = URL.createObjectURL(new Blob([new XMLSerializer().serializeToString(image)], { type: "image/svg+xml" }));
    html("a", { href, download: `${image.firstChild.textContent.replace(/[^\p{L}\p{N}]+/gu, "-")}.svg` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
  };
  const style = `width: ${image.getAttribute("width")}px`;
  return html("figure", { style }, html("div", {}, image), html("figcaption", {}, caption, html("button", { click: save }, "Save SVG")));
}

function evenTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) ticks.push(Number((i * step).toPrecision(10)));
  return ticks;
}

// Round ratios between exp(low) and exp(high), at least `gap` apart on the log scale.
function ratioTicks(low, high, gap) {
  const fits = (ticks) => ticks.every((tick, i) => i === 0 || Math.log(tick / ticks[i - 1]) >= gap);
  const within = (ticks) => ticks.filter((tick) => tick > 0 && Math.log(tick) >= low && Math.log(tick) <= high);
  const decades = evenTicks(low / Math.LN10 - 1, high / Math.LN10, Math.max(8, (high - low) / gap / 4)).filter(Number.isInteger);
  const inEachDecade = (steps) => decades.flatMap((power) => steps.map((step) => Number(`${step}e${power}`)));
  const even = high - low < 1.2 ? [12, 8, 5].map((count) => evenTicks(Math.exp(low), Math.exp(high), count)) : [];
  const candidates = [...even, ...[[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]].map(inEachDecade)].map(within);
  return candidates.find((ticks) => ticks.length > 1 && fits(ticks)) ?? [1];
}

// Values stay on the link scale; a `ratio` axis labels them with their exponentials.
function scale(values, from, to, ratio = false) {
  const finite = values.filter(Number.isFinite);
  let low = Math.min(...finite), high = Math.max(...finite);
  const margin = 0.06 * (high - low) || 0.5;
  low -= margin;
  high += margin;
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  const length = Math.abs(to - from);
  const ticks = ratio ? ratioTicks(low, high, (26 * (high - low)) / length) : evenTicks(low, high, Math.max(5, length / 42));
  place.ticks = ticks.map((tick) => [ratio ? Math.log(tick) : tick, minus(String(tick))]);
  return place;
}

function drawX(image, x, top, bottom, title, centre) {
  for (const [at, words] of x.ticks) image.append(line(x(at), top, x(at), bottom, GRID), label(x(at), bottom + 15, words, { fill: QUIET }));
  image.append(label(centre, bottom + 34, title));
}

function drawY(image, y, left, right, title, centre) {
  for (const [at, words] of y.ticks) image.append(line(left, y(at), right, y(at), GRID), label(left - 6, y(at) + 4, words, { ...END, fill: QUIET }));
  image.append(label(0, 0, shorten(title, 46), { transform: `translate(14 ${centre}) rotate(-90)` }));
}

// It wraps at `right`, and gives the height of its last line.
function drawLegend(image, entries, left, y, right = Infinity) {
  let x = left;
  for (const [name, style] of entries) {
    if (x > left && x + 14 + widthOf([name]) > right) [x, y] = [left, y + 16];
    image.append(marker(x + 5, y - 4, style), label(x + 14, y, name, START));
    x += 32 + widthOf([name]);
  }
  return y;
}

// series: [{x, y, style, low?, high?, line?, dashed?, dots?, endDot?, small?, name?}]. `density`, {x, y}, is drawn beneath them.
// The vertical axis also covers `yReach`.
function plot({ title, xTitle, yTitle, series, density, ratio = false, zero = false, xTicks, yReach = [], width = 540, height = 340 }) {
  const image = canvas(width, height, title), named = series.filter((trace) => trace.name);
  const left = 64, right = width - 12, bottom = height - 44;
  const top = named.length ? 11 + drawLegend(image, named.map((trace) => [trace.name, trace.style]), left, 37, width) : 28;
  const floor = density ? bottom - 56 : bottom;
  const heights = series.flatMap((trace) => [...trace.y, ...(trace.low ?? []), ...(trace.high ?? [])]).concat(yReach);
  const x = scale(series.flatMap((trace) => trace.x), left, right);
  const y = scale(zero ? [0, ...heights] : heights, floor, top, ratio);
  if (xTicks) x.ticks = xTicks.map((tick) => [tick, String(tick)]);
  drawX(image, x, top, bottom, xTitle, (left + right) / 2);
  drawY(image, y, left, right, yTitle, (top + floor) / 2);
  if (zero) image.append(line(left, y(0), right, y(0), QUIET));
  if (density) {
    const peak = Math.max(...density.y);
    const outline = density.x.map((at, i) => [x(at), bottom - (48 * density.y[i]) / peak]);
    const points = [[outline[0][0], bottom], ...outline, [outline.at(-1)[0], bottom]].join(" ");
    image.append(svg("polygon", { points, fill: "#c5ccd6" }), label(left - 6, bottom - 16, "People", { ...END, fill: QUIET }));
  }
  for (const trace of series) {
    const colour = PALETTE[trace.style % PALETTE.length];
    const points = (values) => trace.x.map((at, i) => [x(at), values[i] == null ? NaN : y(values[i])]).filter(([, at]) => Number.isFinite(at));
    if (trace.low) image.append(svg("polygon", { points: [...points(trace.low), ...points(trace.high).reverse()].join(" "), fill: colour, opacity: 0.18 }));
    if (trace.line) image.append(svg("polyline", { points: points(trace.y).join(" "), fill: "none", stroke: colour, "stroke-width": 1.8, "stroke-dasharray": trace.dashed ? "5 4" : null }));
    if (trace.endDot) image.append(marker(...points(trace.y).at(-1), trace.style));
    if (trace.dots) image.append(...points(trace.y).map(([cx, cy]) => (trace.small ? svg("circle", { cx, cy, r: 2.5, fill: colour }) : marker(cx, cy, trace.style))));
  }
  return image;
}

// groups: [{name, style, items: [{cells, text, limits?}]}]. `columns` title the cells, and `limits` are [estimate, low, high].
function forest({ title, xTitle, columns, groups, ratio }) {
  const items = groups.flatMap((group) => group.items), step = 18, top = 46;
  const cellsOf = (j) => items.map((item) => shorten(item.cells[j] ?? "", 36));
  const shown = range(columns.length).filter((j) => cellsOf(j).some(Boolean));
  const starts = [10];
  for (const j of shown) starts.push(starts.at(-1) + 0.88 * widthOf([columns[j], ...cellsOf(j)]) + 12);
  const left = starts.at(-1), textWidth = 0.88 * widthOf(items.map((item) => item.text)) + 14;
  const width = Math.max(560, left + 190 + textWidth), right = width - textWidth;
  const bottom = top + step * (items.length + groups.length) + 10, image = canvas(width, bottom + 44, title);
  const x = scale([0, ...items.flatMap((item) => item.limits ?? [])], left, right, ratio);
  drawX(image, x, top, bottom, shorten(xTitle, 60), (left + right) / 2);
  image.append(line(x(0), top, x(0), bottom, QUIET));
  shown.forEach((j, k) => image.append(label(starts[k], top - 6, columns[j], { ...START, fill: QUIET, "font-size": 11 })));
  let y = top;
  for (const { name, style, items: members } of groups) {
    image.append(label(2, (y += step), name, { ...START, "font-weight": "bold" }));
    for (const { cells, text, limits: ends } of members) {
      y += step;
      shown.forEach((j, k) => image.append(label(starts[k], y, shorten(cells[j] ?? "", 36), { ...START, "font-size": 11 })));
      if (ends) image.append(line(x(ends[1]), y - 4, x(ends[2]), y - 4, PALETTE[style], { "stroke-width": 1.8 }), marker(x(ends[0]), y - 4, style));
      image.append(label(right + 8, y, text, { ...START, "font-size": 11 }));
    }
  }
  return image;
}

// From white towards orange for positive amounts, and towards blue for negative ones; `amount` is within ±1.
function shade(amount) {
  const target = amount < 0 ? [0, 90, 160] : [200, 85, 0], share = Math.min(Math.abs(amount), 1);
  return `rgb(${target.map((channel) => Math.round(248 + share * (channel - 248)))})`;
}

// cell(i, j) gives {fill, text, dark, tip, open}.
function heatMap({ title, rows, columns, cell, cellWidth, cellHeight, xTitle, yTitle, key }) {
  const [rowNames, columnNames] = [rows, columns].map((names) => names.map((name) => shorten(name)));
  const angle = widthOf(columnNames) <= cellWidth ? 0 : cellWidth < 24 ? 90 : 45;
  const overhang = (angle ? 0.9 : 0) * Math.sin((angle * Math.PI) / 180) * widthOf(columnNames);
  const left = 30 + widthOf(rowNames), top = (key ? 92 : 62) + overhang;
  const width = Math.max(left + cellWidth * columns.length + (angle === 45 ? overhang : 0) + 10, key ? 520 : 340), bottom = top + cellHeight * rows.length;
  const image = canvas(width, bottom + 6, title);
  key?.forEach(([colour, words], i) => image.append(svg("rect", { x: 2 + 56 * i, y: 25, width: 56, height: 10, fill: colour }), label(30 + 56 * i, 48, words, { "font-size": 11, fill: QUIET })));
  image.append(label(left + (cellWidth * columns.length) / 2, top - overhang - 24, xTitle, { fill: QUIET }));
  image.append(label(0, 0, yTitle, { fill: QUIET, transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }));
  columnNames.forEach((name, j) => {
    const transform = `translate(${left + (j + 0.5) * cellWidth + (angle === 90 ? 3 : 0)} ${top - 6}) rotate(${-angle})`;
    image.append(label(0, 0, name, { transform, "text-anchor": angle ? "start" : "middle" }));
  });
  rowNames.forEach((name, i) => {
    const y = top + i * cellHeight;
    image.append(label(left - 6, y + cellHeight / 2 + 4, name, { "text-anchor": "end" }));
    columns.forEach((_, j) => {
      const tile = cell(i, j), x = left + j * cellWidth;
      const box = { x, y, width: cellWidth - 1, height: cellHeight - 1, fill: tile.fill, click: tile.open, cursor: tile.open && "pointer" };
      image.append(svg("rect", box, tile.tip && svg("title", {}, tile.tip)));
      if (tile.text) image.append(label(x + cellWidth / 2, y + cellHeight / 2 + 4, tile.text, { fill: tile.dark ? "#fff" : INK, "pointer-events": "none" }));
    });
  });
  return image;
}
