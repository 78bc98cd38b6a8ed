// One pair and one exposure, drawn on demand.

const [curveOf, trendOf, pathsOf] = ["curves", "trends", "paths"].map((name) => lookup(name, "exposure", "outcome", "stratum"));
const jointOf = lookup("joint", "exposure", "stratum"), quantilesOf = lookup("quantiles", "exposure", "series");
const diagnosticsOf = lookup("diagnostics", "exposure");
const CUTPOINTS = { observed: "quantiles of the first recall", usual: "quantiles of fitted usual intake", fixed: "fixed values" };

const percent = (share) => (share == null ? "" : `${Math.round(100 * share)}%`);
const unitOf = (model) => model.unit ?? "the extract's unit";
const side = (...children) => html("div", { class: "row" }, children);
const range = (length) => Array.from({ length }, (_, i) => i);

function categoryName(model, category) {
  const parts = jointOf(model.exposure, "all"), cuts = model.cutpoints;
  if (parts[1]?.cutpoints) {
    const size = parts[1].cutpoints.length + 1;
    return `${category}: (${Math.ceil(category / size)}, ${((category - 1) % size) + 1})`;
  }
  if (!cuts) return String(category);
  const [low, high] = [format(cuts[category - 2]), format(cuts[category - 1])];
  return `${category}: ${!low ? `< ${high}` : !high ? `≥ ${low}` : `${low} to ${high}`}`;
}

function describeCategories(model) {
  const parts = jointOf(model.exposure, "all");
  const cuts = (own) => `${own.cutpoints?.map(format).join(", ") ?? "not set"} (${unitOf(own)})`;
  if (!parts.length) return model.cutpoints ? `Cutpoints are ${CUTPOINTS[model.cutpoint_rule]}: ${cuts(model)}.` : "";
  return `Cells pair the categories of ${parts.map((part) => `${part.component}, cut at ${cuts(part)}`).join(", and of ")}.`;
}

function effectTitle(outcome) {
  const { scale: name, unit, link } = OUTCOMES.get(outcome);
  return `${name[0].toUpperCase()}${name.slice(1)}${link === "identity" ? ` in ${outcome}${unit ? ` (${unit})` : ""}` : `, ${outcome}`}`;
}

function forestOf(title, outcome, groups, caption) {
  const item = (row) => ({ estimate: row.estimate, low: row.estimate - Z * row.se, high: row.estimate + Z * row.se, style: methodStyle(row.method), text: interval(row) });
  const methods = [...new Set(groups.flatMap(([, rows]) => rows.map((row) => row.method)))];
  const legend = methods.map((method) => [methodName(method), methodStyle(method)]);
  const drawn = groups.map(([name, rows]) => ({ name, items: rows.map(item) }));
  return figure(forest({ title, xTitle: effectTitle(outcome), groups: drawn, legend, ratio: isRatio(outcome) }), caption);
}

function pathFigure(paths, tops, shared) {
  const series = paths.flatMap((path) => {
    const style = methodStyle(path.method);
    return [
      { x: path.fitted_eta, y: path.fitted_contrast, style, line: true, dashed: true },
      { x: [-1, ...path.eta], y: [path.fitted_contrast[0], ...path.contrast], style, dots: true, name: methodName(path.method) },
    ];
  });
  for (const [method, eta] of [["naive", 0], ["calibrated", -1]]) {
    if (tops[method]?.estimate != null) series.push({ x: [eta], y: [tops[method].estimate], style: methodStyle(method), dots: true, name: methodName(method) });
  }
  const image = plot({ title: `Extrapolation: ${shared.name}`, xTitle: "Added misclassification, η (−1 is no error)", series, ...shared.axes });
  return figure(image, "The top category against the first as misclassification is added, and the fitted curve read back at −1.");
}

function curveFigure(curve, trend, model, shared) {
  const band = (z) => curve.estimate.map((height, i) => height + z * curve.se[i]);
  const series = [{ x: curve.intake, y: curve.estimate, low: band(-Z), high: band(Z), style: methodStyle("calibrated"), line: true }];
  const image = plot({ title: `Dose-response: ${shared.name}`, xTitle: `Usual ${shorten(model.exposure)} (${unitOf(model)})`, series, ...shared.axes });
  const tests = `Trend p = ${probability(trend.p_trend)}${trend.p_nonlinear == null ? "" : `; nonlinearity p = ${probability(trend.p_nonlinear)}`}.`;
  return figure(image, `The calibrated curve against median intake, over the middle 95% of usual intake, with pointwise 95% intervals. ${tests}`);
}

function drawPair() {
  const [exposure, outcome, stratum] = ["exposure", "outcome", "stratum"].map((name) => byId(`pair-${name}`).value);
  const rows = contrastsOf(exposure, outcome, stratum), model = nuisanceOf(exposure)[0], tops = topRows(exposure, outcome, stratum);
  const name = `${exposure} and ${outcome}${stratum === "all" ? "" : ` (${stratum})`}`;
  const shared = { name, axes: { yTitle: effectTitle(outcome), ratio: isRatio(outcome), zero: true } };
  const notes = [...new Set(rows.flatMap((row) => (row.status === "ok" ? [] : [row.status])))].map((status) => [status, `No estimate where ${DATA.reasons[status]}.`]);
  for (const flag of new Set(rows.flatMap(flagsOf))) {
    const methods = new Set(rows.filter((row) => flagsOf(row).includes(flag)).map((row) => methodName(row.method)));
    notes.push([flag, `${DATA.flags[flag]} Applies to: ${[...methods].join(", ")}.`]);
  }
  const figures = [], [curve] = curveOf(exposure, outcome, stratum), paths = pathsOf(exposure, outcome, stratum);
  if (rows.some((row) => row.estimate != null)) {
    const groups = [...new Set(rows.map((row) => row.category))].map((category) => [categoryName(model, category), rows.filter((row) => row.category === category)]);
    figures.push(forestOf(`By category: ${name}`, outcome, groups, `Each category against category ${categoryName(model, 1)}${model.unit ? ` ${model.unit}` : ""}, with 95% intervals.`));
    if (STRATA.length > 1) {
      const strata = STRATA.map((own) => [own, Object.values(topRows(exposure, outcome, own))]);
      const tests = strata.at(-1)[1].filter((row) => row.p_heterogeneity != null).map((row) => `${methodName(row.method)} ${probability(row.p_heterogeneity)}`);
      figures.push(forestOf(`By stratum: ${exposure} and ${outcome}`, outcome, strata, `The top category against the first.${tests.length ? ` Heterogeneity p: ${tests.join(", ")}.` : ""}`));
    }
  }
  if (paths.length) figures.push(pathFigure(paths, tops, shared));
  if (curve) figures.push(curveFigure(curve, trendOf(exposure, outcome, stratum)[0], model, shared));
  const counted = rows.filter((row) => row.method === rows[0].method && row.cases != null);
  const cases = counted.length > 1 || model.categories === 2 ? counted.flatMap((row, i) => (i ? [row.cases] : [row.cases_reference, row.cases])) : [];
  byId("pair-title").textContent = `Pair: ${name}`;
  byId("pair-detail").replaceChildren(
    html("p", {}, `Subjects: ${count(rows[0]?.n)}. `, cases.length ? `Cases by category of the first recall: ${cases.map(count).join("; ")}. ` : "", describeCategories(model)),
    html("ul", { class: "notes warnings" }, notes.map(([code, text]) => html("li", {}, html("strong", {}, `${inWords(code)}. `), text))),
    side(figures),
  );
}

function matrixFigure(model, title) {
  const names = range(model.categories).map((i) => String(i + 1)), size = Math.max(26, Math.min(52, 300 / names.length));
  const cell = (i, j) => ({ fill: shade(-model.pi[i][j] / 0.8), dark: model.pi[i][j] > 0.45, text: String(Math.round(100 * model.pi[i][j])) });
  const image = heatMap({ title, rows: names, columns: names, cell, cellWidth: size, cellHeight: 0.8 * size, xTitle: "Category of one recall", yTitle: "Category of usual intake" });
  return figure(image, "Per cent of each row's people whose recall falls in each column.");
}

function recoveryFigure(model) {
  const image = canvas(520, 170, `How much bias remains: ${model.exposure}`), left = 70;
  const shares = [["naive", model.naive_recovery], ["simfex", model.simfex_recovery]].filter(([, share]) => share != null);
  const x = scale([0, 100, ...shares.map(([, share]) => 100 * share)], left, 500);
  drawX(image, x, 30, 126, "Share of a true top-versus-bottom contrast that is recovered (%)", 285);
  shares.forEach(([method, share], i) => {
    const y = 42 + 42 * i, words = `${percent(share)}, so ${percent(Math.abs(1 - share))} too ${share > 1 ? "large" : "small"}`;
    image.append(svg("rect", { x: x(0), y: y + 12, width: Math.max(x(100 * share) - x(0), 0), height: 16, fill: PALETTE[methodStyle(method)] }));
    image.append(label(left + 10, y + 25, methodName(method), { "text-anchor": "end" }), label(x(0), y + 8, words, { "text-anchor": "start" }));
  });
  image.append(line(x(100), 30, x(100), 126, INK, { "stroke-dasharray": "4 3" }));
  return figure(image, "Expected under the fitted model, for an outcome that is linear in transformed intake. The calibrated estimate aims at 100%.");
}

function qqFigure(exposure, series, title) {
  const points = quantilesOf(exposure, series), x = points.map((point) => point.normal);
  if (!points.length) return null;
  const drawn = [{ x, y: x, style: 0, line: true, dashed: true }, { x, y: points.map((point) => point.value), style: 2, dots: true, small: true }];
  return figure(plot({ title, xTitle: "Normal quantile (SD)", yTitle: `${shorten(exposure, 22)}, SD from the mean`, series: drawn, width: 360, height: 300 }), "");
}

function strataSection(models) {
  const gap = (check) => (model) => format(diagnosticsOf(model.exposure).find((row) => row.stratum === model.stratum && row.check === check)?.statistic);
  const columns = [
    { title: "Stratum", text: (model) => model.stratum + (model.status === "ok" ? "" : ` (${inWords(model.status)})`) },
    { title: "n", text: (model) => count(model.n) },
    ...[["λ", "lambda"], ["Mean", "mu"], ["Usual variance", "var_x"], ["Error variance", "var_u"]].map(([title, name]) => ({ title, text: (model) => format(model[name]) })),
    { title: "Naive recovers", text: (model) => percent(model.naive_recovery) },
    { title: "SIMFEX recovers", text: (model) => percent(model.simfex_recovery) },
    ...(models.length > 1 ? [{ title: "Largest gap in Π", text: gap("pi_gap") }, { title: "Largest gap in p", text: gap("p_gap") }] : []),
  ].map((column, i) => ({ ...column, number: i > 0 }));
  const fitted = models.filter((model) => model.pi).slice(0, PALETTE.length), x = range(models[0].categories).map((i) => i + 1);
  const compare = (title, yTitle, value, caption) => {
    const series = fitted.map((model, style) => ({ x, y: x.map((j) => 100 * value(model, j - 1)), style, line: true, dots: true, name: shorten(model.stratum, 16) }));
    return figure(plot({ title, xTitle: "Category of usual intake", yTitle, series, zero: true, xTicks: x, width: fitted.length > 4 ? 1000 : 540, height: 300 }), caption);
  };
  return [
    html("h3", {}, models.length > 1 ? "Pooled against stratified" : "The error model"),
    html("div", { class: "scroll" }, table(columns, models)),
    html("p", { class: "quiet" }, "The mean and variances are on the Box-Cox scale."),
    fitted.length > 1 && side(
      compare("Where usual intake lies", "Subjects (%)", (model, j) => model.p[j], "The shares p, pooled and in each stratum."),
      compare("How often one recall is in the right category", "Correctly classified (%)", (model, j) => model.pi[j][j], "The diagonal of Π, pooled and in each stratum."),
    ),
  ];
}

function checksSection(checks) {
  const columns = [
    { title: "Check", text: (row) => inWords(row.check) },
    { title: "Of", text: (row) => row.term || (row.stratum === "all" ? "" : row.stratum) },
    { title: "Statistic", number: true, text: (row) => format(row.statistic) },
    { title: "Effect size", number: true, text: (row) => format(row.effect_size) },
    { title: "Threshold", number: true, text: (row) => DATA.thresholds[row.check] },
    { title: "p", number: true, text: (row) => probability(row.p_value) },
    { title: "Flagged", text: (row) => (row.flagged ? "yes" : "") },
  ];
  const summary = html("summary", {}, `All ${checks.length} checks, of which ${checks.filter((row) => row.flagged).length} flagged`);
  return html("details", {}, summary, table(columns, checks, { attributes: (row) => ({ class: row.flagged ? "flagged" : null }) }));
}

function drawExposure() {
  const exposure = byId("exposure-choice").value, models = nuisanceOf(exposure), [model] = models, checks = diagnosticsOf(exposure);
  const plots = [["raw_mean", "Mean of recalls"], ["transformed_mean", "Mean of transformed recalls"], ["difference", "First minus second, transformed"]];
  const qq = plots.map(([series, title]) => qqFigure(exposure, series, title)).filter(Boolean);
  byId("exposure-title").textContent = `Exposure: ${exposure}`;
  byId("exposure-detail").replaceChildren(html("div", {},
    html("p", {}, model.status === "ok" ? "" : `It cannot be corrected: ${DATA.reasons[model.status]}. `, describeCategories(model)),
    side(model.pi && matrixFigure(model, `Misclassification: ${exposure}`), model.naive_recovery != null && recoveryFigure(model)),
    qq.length > 0 && [html("h3", {}, "Normal QQ plots"), html("p", { class: "quiet" }, "The model needs the second and third to follow the line. Each point is the mean of ten neighbouring values."), side(qq)],
    model.pi && strataSection(models),
    checks.length > 0 && [html("h3", {}, "Diagnostics"), checksSection(checks)],
  ));
}

function showPair() {
  byId("exposure-choice").value = byId("pair-exposure").value;
  drawPair();
  drawExposure();
}

function openPair(exposure, outcome, stratum) {
  for (const [name, value] of Object.entries({ exposure, outcome, stratum })) byId(`pair-${name}`).value = value;
  showPair();
  byId("pair").scrollIntoView();
}

startScreen();
choose("pair-exposure", EXPOSURES, DATA.first.exposure, showPair);
choose("pair-outcome", [...OUTCOMES.keys()], DATA.first.outcome, drawPair);
choose("pair-stratum", STRATA, "all", drawPair);
choose("exposure-choice", EXPOSURES, DATA.first.exposure, drawExposure);
for (const link of document.querySelectorAll("a[data-exposure]")) link.addEventListener("click", () => openPair(link.dataset.exposure, link.dataset.outcome, "all"));
showPair();
