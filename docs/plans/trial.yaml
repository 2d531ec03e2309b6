# A survival trial for a hazard ratio of 0.75. It has no `planned`, so the plan finds one.
procedure: {type: group_sequential, alpha: 0.025, spending: obrien_fleming}
hypotheses:
  - id: OS
    stream: drug
    control: placebo
    model: {type: survival, alternative: 0.75}
