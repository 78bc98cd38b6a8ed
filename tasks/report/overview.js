// The figures that show a whole screen: a heat map of its pairs or, for many diseases, a view by chapter.
// `pairs` are those of screen.js, by exposure and then outcome, each with the chosen method's leading `row`.

const MOST_CELLS = 6000;

function overview(pairs, title) {
  const byChapter = STUDY.isPhenome || pairs.length > MOST_CELLS;
  return byChapter ? chapterOverview(pairs, title) : [evidenceMap(pairs, title)];
}

function evidenceMap(pairs, title) {
  const [exposures, outcomes] = [EXPOSURES, OUTCOMES].map((all) => [...all.values()].map((entry) => capital(entry.label)));
  // The longer list runs across when it fits, which keeps a tall screen from pushing the table far down.
  const across = exposures.length > Math.max(outcomes.length, 12) && exposures.length <= 72;
  const [rows, columns] = across ? [outcomes, exposures] : [exposures, outcomes];
  const cellWidth = Math.max(13, Math.min(170, Math.floor(980 / columns.length)));
  const cell = (i, j) => {
    const { row, open, tip } = pairs[across ? j * outcomes.length + i : i * outcomes.length + j];
    if (row?.estimate == null) return { fill: "#d5dae1", text: "×", tip: tip(), open };
    const z = row.estimate / row.se, mark = isDiscovery(row) ? "•" : "";
    const text = cellWidth >= 60 ? `${interval(row).split(" ")[0]} ${mark}` : mark;
    return { fill: shade(z / 6), dark: Math.abs(z) > 3.6, text, tip: tip(), open };
  };
  const key = [-6, -4, -2, 0, 2, 4, 6].map((z) => [shade(z / 6), z === -6 ? "z ≤ −6" : z === 6 ? "z ≥ 6" : minus(String(z))]);
  const [yTitle, xTitle] = across ? ["Outcome", "Exposure"] : ["Exposure", "Outcome"];
  const cellHeight = rows.length > 15 ? 15 : 26;
  return figure(
    heatMap({ title: `Strength of evidence: ${title}`, rows, columns, cell, cellWidth, cellHeight, xTitle, yTitle, key }),
    "Cells hold the estimate where there is room. Colour is the estimate over its standard error: blue where it is below" +
      " the reference. • q < 0.05; × no estimate. Choose a cell to open its pair.",
  );
}

function chapterOverview(pairs, title) {
  const present = new Set(STUDY.outcomes.map((outcome) => outcome.chapter));
  const chapters = STUDY.chapters.filter((chapter) => present.has(chapter));
  const exposures = [...EXPOSURES.keys()], diseases = html("div");
  const pairsOf = (exposure) => pairs.slice(exposures.indexOf(exposure) * OUTCOMES.size).slice(0, OUTCOMES.size);
  const showDiseases = (exposure) => diseases.replaceChildren(diseasePlot(pairsOf(exposure), chapters));

  const discoveries = exposures.map((exposure) => pairsOf(exposure).filter((pair) => isDiscovery(pair.row)));
  const cell = (i, j) => {
    const found = discoveries[i].filter((pair) => pair.chapter === chapters[j]).length;
    const open = () => {
      showDiseases(exposures[i]);
      showOnly(exposures[i], chapters[j]);
      diseases.scrollIntoView();
    };
    const tip = `${capital(exposureLabel(exposures[i]))}, ${chapters[j].toLowerCase()}: ${found} with q < 0.05`;
    return { fill: shade(Math.log2(1 + found) / 4), dark: found > 6, text: found ? String(found) : "", tip, open };
  };
  const rows = exposures.map((name) => capital(exposureLabel(name)));
  const size = { cellWidth: 44, cellHeight: rows.length > 15 ? 15 : 26 };
  const image = heatMap({ title: `Findings: ${title}`, rows, columns: chapters, cell, ...size, xTitle: "Chapter of ICD-10", yTitle: "Exposure" });
  showDiseases(STUDY.first.exposure);
  return [figure(image, "The number of outcomes with q < 0.05. Choose a cell to plot that exposure and list that chapter."), diseases];
}

// One exposure's evidence for every outcome, by chapter.
function diseasePlot(pairs, chapters) {
  const width = 1100, left = 64, right = width - 90, top = 34, bottom = 290;
  const image = canvas(width, bottom + 112, `Every outcome: ${exposureLabel(pairs[0].exposure)}`);
  const strength = (pair) => -Math.log10(Math.max(pair.row.p_value, 1e-300));
  const estimated = pairs.filter((pair) => pair.row?.p_value != null);
  const y = scale([0, 3, ...estimated.map(strength)], bottom, top);
  drawY(image, y, left, right, "−log₁₀ P", (top + bottom) / 2);

  const padding = Math.max(1, estimated.length / 45), places = new Map();
  const step = (right - left) / (estimated.length + padding * chapters.length);
  let x = left;
  for (const chapter of chapters) {
    const inChapter = estimated.filter((pair) => pair.chapter === chapter), span = step * (inChapter.length + padding);
    inChapter.forEach((pair, i) => places.set(pair, x + step * (padding / 2 + i + 0.5)));
    image.append(line(x + span, top, x + span, bottom, GRID));
    image.append(label(0, 0, chapter, { ...START, "font-size": 11, transform: `translate(${x + span / 2} ${bottom + 12}) rotate(45)` }));
    x += span;
  }
  for (const [pair, at] of places) {
    const isUp = pair.row.estimate > 0;
    const point = { d: MARKERS[isUp ? 3 : 4], transform: `translate(${at} ${y(strength(pair))})`, click: pair.open, cursor: "pointer" };
    const fill = isDiscovery(pair.row) ? shade(isUp ? 1 : -1) : "#b4bcc8";
    image.append(svg("path", { ...point, fill }, svg("title", {}, pair.tip())));
  }
  // The strongest are named, where the name would not cover another.
  const named = [];
  for (const pair of estimated.filter((candidate) => isDiscovery(candidate.row)).sort((a, b) => strength(b) - strength(a)).slice(0, 12)) {
    const words = shorten(capital(outcomeLabel(pair.outcome)), 24);
    const spot = { from: places.get(pair) + 8, to: places.get(pair) + 8 + widthOf([words]), y: y(strength(pair)) + 4 };
    if (named.some((other) => Math.abs(other.y - spot.y) < 12 && other.from < spot.to && spot.from < other.to)) continue;
    named.push(spot);
    const flipped = spot.to > width;
    image.append(label(spot.from - (flipped ? 16 : 0), spot.y, words, { ...(flipped ? END : START), "font-size": 11, "pointer-events": "none" }));
  }
  return figure(image, "Each triangle is an outcome, pointing up where the estimate is above the reference, and coloured where q < 0.05. Choose one to open its pair.");
}
