# A survey. Each sex is in every sampling unit; `coast=1` and those with a waist are not.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
survey: {weight: weight, strata: stratum, psu: psu}
exposures:
  fat: {per: 10, thresholds: [60], adjust_for: [energy]}
  protein:
covariates:
  age: age
  sex: {value: sex, categorical: true}
  coast: {value: coast, categorical: true}
outcomes:
  waist: waist
  obese: {value: bmi >= 28, link: logit}
  death: {time: years, event: died, unit: years}
analysis:
  methods: [naive, recall_mean, simfex, calibrated]
  categories: 3
  subgroups: [sex, coast]
  ties: efron
disclosure: {min_count: 0}
