# UK Biobank fields other than nutrients that simfex recognises by title, and whose labels it turns into codes.
31: {titles: [Sex], codes: {Female: 0, Male: 1}}
21001: {titles: [Body mass index (BMI)]}
21022: {titles: [Age at recruitment]}
22189: {titles: [Townsend deprivation index at recruitment]}
40000: {titles: [Date of death]}
20116: {titles: [Smoking status], codes: {Never: 0, Previous: 1, Current: 2}}
21000:
  titles: [Ethnic background]
  codes:
    White: 1
    British: 1001
    Irish: 1002
    Any other white background: 1003
    Mixed: 2
    White and Black Caribbean: 2001
    White and Black African: 2002
    White and Asian: 2003
    Any other mixed background: 2004
    Asian or Asian British: 3
    Indian: 3001
    Pakistani: 3002
    Bangladeshi: 3003
    Any other Asian background: 3004
    Black or Black British: 4
    Caribbean: 4001
    African: 4002
    Any other Black background: 4003
    Chinese: 5
    Other ethnic group: 6
100020: {titles: [Typical diet yesterday], codes: {"No": 0, "Yes": 1}}
100026: {titles: [Daily dietary data credible, Daily dietary data not credible]}
105010: {titles: [When diet questionnaire completed]}
