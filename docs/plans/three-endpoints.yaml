# Two survival endpoints share alpha, and quality of life is tested only after progression.
design:
  procedure: {type: group_sequential, alpha: 0.025}
  hypotheses:
    - id: OS
      stream: drug/os
      control: placebo/os
      model: {type: survival, alternative: 0.75}
      planned: 520
      weight: 4
      passes_to: {PFS: 1}
    - id: PFS
      stream: drug/pfs
      control: placebo/pfs
      model: {type: survival, alternative: 0.7}
      planned: 400
      weight: 1
      passes_to: {OS: 0.5, QoL: 0.5}
    - id: QoL
      model: {type: estimate, alternative: 5}
      planned: 800
      weight: 0
truth:
  # Scores have an sd of 20, so the difference between two equal arms has 40/√count.
  baselines: {QoL: {sd: 40}}
  correlation: 0.5
power: 0.9
