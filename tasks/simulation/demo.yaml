# The demo's study, on a synthetic cohort. Copy it and point it at your own extract.
name: synthetic-ukb-demo
recalls:
  layout: ukb
  sources: [synthetic_ukb.csv]
  energy_kcal: {female: [400, 5500], male: [500, 6500]}
subjects:
  withdrawals: synthetic_withdrawals.csv
exposures: [fat, protein, fibre, vitamin_c, alcohol]
covariates:
  age: p21022
  sex: {value: p31, categorical: true}
outcomes:
  bmi: {value: p21001_i0, unit: kg/m²}
  obesity: {value: p21001_i0 >= 30, link: logit}
  death:
    time: date_diff('day', p53_i0, coalesce(p40000_i0, DATE '2022-11-30'))
    event: p40000_i0 IS NOT NULL
analysis:
  strata: [sex]
