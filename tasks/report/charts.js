// SVG figures. Text enters the page only as text nodes, and styles are attributes so that a saved figure stands alone.

const INK = "#1c2430", QUIET = "#566070", GRID = "#e3e7ec";
// Okabe and Ito's colour-blind-safe palette; marker shapes repeat the distinction.
const PALETTE = ["#666666", "#e69f00", "#0072b2", "#cc79a7", "#009e73", "#d55e00", "#56b4e9"];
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

function format(value) {
  if (value == null || !Number.isFinite(value)) return "";
  const size = Math.abs(value);
  const text = size >= 100 && size < 1e9 ? Math.round(value).toLocaleString("en") : size < 1e-3 && size ? value.toExponential(1) : value.toPrecision(3);
  return text.replace(/^-/, "−");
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

// Values stay on the link scale; a `ratio` axis labels them with their exponentials.
function scale(values, from, to, ratio = false) {
  const finite = values.filter(Number.isFinite);
  let low = Math.min(...finite), high = Math.max(...finite);
  const margin = 0.06 * (high - low) || 0.5;
  low -= margin;
  high += margin;
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  const count = Math.max(5, Math.abs(to - from) / 42);
  let ticks = evenTicks(low, high, count);
  if (ratio) {
    const rounded = (value) => Number(Math.exp(value).toPrecision(1));
    ticks = high - low < 1.4 ? evenTicks(Math.exp(low), Math.exp(high), count) : [...new Set(ticks.map(rounded))];
  }
  place.ticks = ticks.map((tick) => [ratio ? Math.log(tick) : tick, String(tick).replace(/^-/, "−")]).filter(([at]) => at >= low && at <= high);
  return place;
}

function drawX(image, x, top, bottom, title, centre) {
  for (const [at, words] of x.ticks) image.append(line(x(at), top, x(at), bottom, GRID), label(x(at), bottom + 15, words, { fill: QUIET }));
  image.append(label(centre, bottom + 34, title));
}

function drawLegend(image, entries, left, y) {
  for (const [name, style] of entries) {
    image.append(marker(left + 5, y - 4, style), label(left + 14, y, name, { "text-anchor": "start" }));
    left += 32 + widthOf([name]);
  }
}

// series: [{x, y, style, low?, high?, line?, dashed?, dots?, small?, name?}]
function plot({ title, xTitle, yTitle, series, ratio = false, zero = false, xTicks, width = 540, height = 340 }) {
  const image = canvas(width, height, title), named = series.filter((own) => own.name);
  const left = 64, right = width - 12, top = named.length ? 48 : 28, bottom = height - 44;
  const x = scale(series.flatMap((own) => own.x), left, right);
  const y = scale([...series.flatMap((own) => [...own.y, ...(own.low ?? []), ...(own.high ?? [])]), ...(zero ? [0] : [])], bottom, top, ratio);
  if (xTicks) x.ticks = xTicks.map((tick) => [tick, String(tick)]);
  drawX(image, x, top, bottom, xTitle, (left + right) / 2);
  for (const [at, words] of y.ticks) image.append(line(left, y(at), right, y(at), GRID), label(left - 6, y(at) + 4, words, { "text-anchor": "end", fill: QUIET }));
  image.append(label(0, 0, shorten(yTitle, 46), { transform: `translate(14 ${(top + bottom) / 2}) rotate(-90)` }));
  if (zero) image.append(line(left, y(0), right, y(0), QUIET));
  for (const own of series) {
    const colour = PALETTE[own.style % PALETTE.length];
    const points = (values) => own.x.map((at, i) => [x(at), values[i] == null ? NaN : y(values[i])]).filter(([, at]) => Number.isFinite(at));
    if (own.low) image.append(svg("polygon", { points: [...points(own.low), ...points(own.high).reverse()].join(" "), fill: colour, opacity: 0.18 }));
    if (own.line) image.append(svg("polyline", { points: points(own.y).join(" "), fill: "none", stroke: colour, "stroke-width": 1.8, "stroke-dasharray": own.dashed ? "5 4" : null }));
    if (own.dots) image.append(...points(own.y).map(([cx, cy]) => (own.small ? svg("circle", { cx, cy, r: 2.5, fill: colour }) : marker(cx, cy, own.style))));
  }
  drawLegend(image, named.map((own) => [own.name, own.style]), left, 37);
  return image;
}

// groups: [{name, items: [{estimate, low, high, style, text}]}]
function forest({ title, xTitle, groups, legend, ratio }) {
  const items = groups.flatMap((group) => group.items), width = 560, top = 48, step = 15;
  const left = 12 + widthOf(groups.map((group) => shorten(group.name, 24))), right = width - 16 - 0.88 * widthOf(items.map((item) => item.text));
  const bottom = top + step * (items.length + groups.length), image = canvas(width, bottom + 44, title);
  const x = scale([0, ...items.flatMap((item) => [item.low, item.high])], left, right, ratio);
  drawX(image, x, top, bottom, shorten(xTitle, 70), (left + right) / 2);
  image.append(line(x(0), top, x(0), bottom, QUIET));
  let y = top;
  for (const group of groups) {
    image.append(label(2, y + (step * (group.items.length + 1)) / 2 + 4, shorten(group.name, 24), { "text-anchor": "start" }));
    for (const item of group.items) {
      y += step;
      if (item.estimate != null) image.append(line(x(item.low), y, x(item.high), y, PALETTE[item.style], { "stroke-width": 1.8 }), marker(x(item.estimate), y, item.style));
      image.append(label(right + 8, y + 4, item.text, { "text-anchor": "start", "font-size": 11, fill: QUIET }));
    }
    y += step;
  }
  drawLegend(image, legend, 2, 37);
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
      const own = cell(i, j), x = left + j * cellWidth;
      const box = { x, y, width: cellWidth - 1, height: cellHeight - 1, fill: own.fill, click: own.open, cursor: own.open && "pointer" };
      image.append(svg("rect", box, own.tip && svg("title", {}, own.tip)));
      if (own.text) image.append(label(x + cellWidth / 2, y + cellHeight / 2 + 4, own.text, { fill: own.dark ? "#fff" : INK, "pointer-events": "none" }));
    });
  });
  return image;
}
