# One two-sided test, given the 3,140 observations with which a fixed-size test has 80% power.
procedure: {type: stepwise}
max_observations: 3140
model: {type: normal, alternative: [-0.05, 0.05]}
hypotheses:
  - id: effect
