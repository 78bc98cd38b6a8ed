// Fills in the page. A study without outcomes has no screen and no pairs.

const choicesOf = (all) => [...all.values()].map((choice) => [choice.name, choice.label]);

drawFlow();
choose("exposure-choice", choicesOf(EXPOSURES), STUDY.exposures[0].name, drawExposure);
if (STUDY.first) {
  startScreen();
  choose("pair-exposure", choicesOf(EXPOSURES), STUDY.first.exposure, showPair);
  choose("pair-outcome", choicesOf(OUTCOMES), STUDY.first.outcome, drawPair);
  choose("pair-model", MODELS, STUDY.headlineModel, drawPair);
  choose("pair-stratum", STRATA, "all", drawPair);
  for (const link of document.querySelectorAll("a[data-exposure]")) {
    link.addEventListener("click", () => openPair(link.dataset.exposure, link.dataset.outcome));
  }
  showPair();
} else {
  drawExposure();
}
