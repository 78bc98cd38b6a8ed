# An adjuster, a survey, a food and records at once. Its whole output folder is kept.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
survey: {weight: weight, strata: stratum, psu: psu}
exposures:
  fat: {per: 10}
  fish: {thresholds: [40]}
covariates:
  age: age
  sex: {value: sex, categorical: true}
follow_up:
  end: DATE '2022-10-31'
records:
  hospital: {sources: [diagnoses.csv]}
outcomes:
  bmi: bmi
  ihd: {icd10: [I20-I25]}
analysis:
  methods: [recall_mean, calibrated]
  adjust_for: [energy]
  categories: 3
  curve: linear
