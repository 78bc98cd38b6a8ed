// The embedded tables, and what things are called.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const STUDY = DATA.study;

// A column is a list of values, or one value for all rows, or levels with each row's place among them.
function unpack({ length, columns }) {
  const rows = range(length).map(() => ({}));
  for (const [name, column] of Object.entries(columns)) {
    let value = (i) => column[i];
    if ("all" in column) value = () => column.all;
    if ("codes" in column) value = (i) => column.levels[column.codes[i]] ?? null;
    for (let i = 0; i < length; i++) rows[i][name] = value(i);
  }
  return rows;
}

// Gives a function from values of the `keys` columns to the matching rows. The table is unpacked on first use.
function lookup(name, ...keys) {
  let groups;
  return (...values) => {
    if (!groups) {
      groups = new Map();
      for (const row of [DATA.tables[name], DATA.details[name]].filter(Boolean).flatMap(unpack)) {
        const key = keys.map((column) => row[column]).join("\0");
        if (groups.has(key)) groups.get(key).push(row);
        else groups.set(key, [row]);
      }
    }
    return groups.get(values.join("\0")) ?? [];
  };
}

// The rows that have all these values.
const where = (rows, values) => rows.filter((row) => Object.entries(values).every(([name, value]) => row[name] === value));

const contrastsOf = lookup("contrasts", "exposure", "outcome");
const nuisanceOf = lookup("nuisance", "exposure");
const jointOf = lookup("joint", "exposure", "stratum");

const EXPOSURES = new Map(STUDY.exposures.map((exposure) => [exposure.name, exposure]));
const OUTCOMES = new Map(STUDY.outcomes.map((outcome) => [outcome.name, outcome]));
const METHODS = new Map(STUDY.registeredMethods.map((method) => [method.name, method]));
const MODELS = new Map(STUDY.models);
const STRATA = new Map(STUDY.strata);
const COVARIATES = new Map(STUDY.covariates);
const ADJUSTERS = new Map(STUDY.adjusters);
const STRATUM_LABELS = new Map(STUDY.stratumLabels);

const exposureLabel = (name) => EXPOSURES.get(name)?.label ?? ADJUSTERS.get(name) ?? name;
const outcomeLabel = (name) => OUTCOMES.get(name).label;
const pairLabel = (exposure, outcome) => `${exposureLabel(exposure)} and ${outcomeLabel(outcome)}`;
const methodName = (method) => METHODS.get(method).title;
// The best registered method that has a capability, whether or not it was run.
const methodThat = (capability) => STUDY.registeredMethods.find((method) => method[capability]).name;
const reasonFor = (exposure, status) => (EXPOSURES.get(exposure).isJoint ? STUDY.jointReasons : STUDY.reasons)[status];
const isRatio = (outcome) => OUTCOMES.get(outcome).isRatio;
const flagsOf = (row) => (row?.flags ? row.flags.split(";") : []);
const isDiscovery = (row) => (row?.q_value ?? 1) < 0.05;
const unitOf = (exposure) => nuisanceOf(exposure)[0].unit;
const withUnit = (words, unit) => (unit ? `${words} (${unit})` : words);
