# deadline.yaml, with the gap-intersection procedure.
decisions: per_stream
max_observations: 3140
model: {type: normal, alternative: [-0.05, 0.05]}
hypotheses:
  - id: effect
