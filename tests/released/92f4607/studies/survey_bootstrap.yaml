# The bootstrap of sampling units, with an adjuster.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
survey: {weight: weight, strata: stratum, psu: psu}
exposures:
  fat: {per: 10, thresholds: [60]}
covariates:
  age: age
  sex: {value: sex, categorical: true}
outcomes:
  bmi: bmi
  death: {time: years, event: died}
analysis:
  methods: [recall_mean, calibrated]
  adjust_for: [energy]
  categories: 3
  variance: bootstrap
  resamples: 8
disclosure: {min_count: 0}
