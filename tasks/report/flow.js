// The flow chart: stages down a spine, exclusions to their right, and a branch for each sample.

// Lines of at most `length` characters. A number stays with the word after it.
function wrapped(text, length) {
  const lines = [""];
  for (const word of text.split(/(?<!\d) /).map((whole) => shorten(whole, length))) {
    if (lines.at(-1) && lines.at(-1).length + word.length >= length) lines.push(word);
    else lines[lines.length - 1] = `${lines.at(-1)} ${word}`.trim();
  }
  return lines;
}

function drawFlow() {
  const { stages, branches, note } = STUDY.flow;
  const left = 32, boxWidth = 320, spine = left + boxWidth / 2, sideLeft = left + boxWidth + 44, parts = [];

  const heightOf = (lines) => 16 * lines.length + 14;
  const arrowDown = (x, from, to) => parts.push(line(x, from, x, to, INK), svg("path", { d: `M${x} ${to}l-4 -8h8z` }));
  const arrowRight = (from, to, y) => parts.push(line(from, y, to, y, INK), svg("path", { d: `M${to} ${y}l-8 -4v8z` }));
  const sideLines = (heading, exclusions) => (exclusions.length ? [heading, ...exclusions.flatMap((exclusion) => wrapped(exclusion, 48))] : []);

  // Draws lines of text in a box whose middle is at `middle`. A box at the side has a heading.
  function box(x, middle, lines, isSide = false) {
    const top = middle - heightOf(lines) / 2;
    parts.push(svg("rect", { x, y: top, width: boxWidth, height: heightOf(lines), fill: isSide ? "#fff" : "#f2f7fb", stroke: INK }));
    lines.forEach((words, i) => {
      const style = isSide ? { ...START, "font-weight": i ? null : "bold" } : {};
      parts.push(label(isSide ? x + 10 : x + boxWidth / 2, top + 19 + 16 * i, words, style));
    });
  }

  let y = 30;
  for (const stage of stages) {
    const excluded = sideLines("Excluded", stage.exclusions), lines = wrapped(stage.box, 48);
    if (excluded.length) {
      const gap = heightOf(excluded) - 6;
      arrowDown(spine, y, y + gap);
      arrowRight(spine, sideLeft, y + gap / 2);
      box(sideLeft, y + gap / 2, excluded, true);
      y += gap;
    }
    box(left, y + heightOf(lines) / 2, lines);
    y += heightOf(lines);
  }
  const fork = y - 15;
  for (const branch of branches) {
    const leftOut = sideLines("Left out", branch.exclusions), lines = wrapped(branch.box, 48);
    const height = Math.max(heightOf(lines), heightOf(leftOut)), middle = y + 14 + height / 2;
    parts.push(svg("polyline", { points: [left, fork, 8, fork, 8, middle].join(" "), fill: "none", stroke: INK }));
    arrowRight(8, left, middle);
    box(left, middle, lines);
    if (leftOut.length) {
      arrowRight(left + boxWidth, sideLeft, middle);
      box(sideLeft, middle, leftOut, true);
    }
    y += 14 + height;
  }
  const image = canvas(sideLeft + boxWidth + 4, y + 6, "Flow of participants");
  image.append(...parts);
  byId("flow-chart").replaceChildren(figure(image, note));
}
