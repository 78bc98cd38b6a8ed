# Adjusters and each energy adjustment, with models, subgroups, increments and thresholds.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
exposures:
  fat: {per: 10, thresholds: [50, 80]}
  fat_percent: {column: fat, energy_adjustment: percent, per: 5, adjust_for: [protein, energy], reference: 2}
  protein: {energy_adjustment: residual, lambda: 0, cutpoints: [60, 75]}
covariates:
  age: age
  sex: {value: sex, categorical: true}
  region: {value: region, categorical: true}
models: {minimal: [sex], full: [age, sex, region]}
outcomes:
  waist: waist
  obese: {value: bmi >= 28, link: logit}
  death: {time: age + years, entry: age, event: died, unit: years}
analysis:
  methods: [naive, recall_mean, calibrated]
  adjust_for: [energy]
  categories: 3
  cutpoints: usual
  usual_intake: mean
  subgroups: [sex]
  baseline_strata: [region]
  ties: efron
disclosure: {min_count: 0}
