# ten-streams.yaml, with the stepwise procedure.
design:
  procedure: {type: stepwise, alpha: 0.05, beta: 0.2}
  sampling: lockstep
  model: {type: normal, alternative: 0.2}
  hypotheses:
    - id: h1
    - id: h2
    - id: h3
    - id: h4
    - id: h5
    - id: h6
    - id: h7
    - id: h8
    - id: h9
    - id: h10
truth:
  signals: [h1, h2, h3]
