# The two-part model, with and without an adjuster.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
exposures:
  fish: {per: 10, thresholds: [40], adjust_for: [energy]}
  fish_alone: {column: fish, lambda: 0.3, cutpoints: [20, 45]}
covariates:
  age: age
  sex: {value: sex, categorical: true}
models: {crude: [], full: [age, sex]}
outcomes:
  waist: waist
  obese: {value: bmi >= 28, link: logit}
  death: {time: years, event: died, unit: years}
analysis:
  methods: [recall_mean, simfex, calibrated]
  categories: 3
  remove_occasion_shift: true
  subgroups: [sex]
disclosure: {min_count: 0}
