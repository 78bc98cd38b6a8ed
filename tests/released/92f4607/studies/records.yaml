# Diseases from records, a phenome, and disclosure control, which a rare disease meets.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
exposures:
  fat: {per: 10}
covariates:
  age: age
  sex: {value: sex, categorical: true}
follow_up:
  end: DATE '2022-10-31'
  birth: make_date(2010 - age, 6, 15)
  lag_years: 1
records:
  hospital: {sources: [diagnoses.csv]}
outcomes:
  ihd: {icd10: [I20-I25]}
  crohns: {icd10: [K50]}
phenome: {min_cases: 50}
analysis:
  methods: [naive, recall_mean, calibrated]
  adjust_for: [energy]
  categories: 4
disclosure: {min_count: 10}
