# A session's design: two variants against one control, looking for a lift of 5%.
name: checkout
procedure: {type: stepwise}
model: {type: proportions, alternative: 1.05}
hypotheses:
  - {id: one-click, weight: 3, control: current}
  - {id: new-copy, control: current}
