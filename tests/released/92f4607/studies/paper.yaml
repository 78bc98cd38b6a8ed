# The paper's methods, the other links, crossed strata and a joint exposure.
recalls: {layout: long, sources: [recalls.csv], id: id, occasion: visit, date: day}
subjects: {sources: [subjects.csv]}
exposures:
  fat: {per: 10}
  protein: {energy_adjustment: density}
joint_exposures: [{exposures: [fat, protein], categories: [2, 2]}]
covariates:
  age: age
  sex: {value: sex, categorical: true}
outcomes:
  probit: {value: bmi >= 28, link: probit}
  cloglog: {value: died, link: cloglog}
  visits: {value: visits, link: log}
  death: {time: years, event: died}
analysis:
  methods: [naive, simfex, calibrated, direct_inversion, mcsimex]
  categories: 3
  strata: [sex]
  remove_occasion_shift: true
  resamples: 5
  simulations: 3
disclosure: {min_count: 0}
