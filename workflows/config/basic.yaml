# Try four shares, and choose the best balance between few points and small holes.
format: 1
# inputs: [scans/*.laz]             # or name them after `optd run`
sweep:                              # any option of `optd reduce`; lists fan out as a product
  percent: [2, 5, 10, 20]
objectives:
  points: {goal: min}
  gap_max: {goal: min}
selection:
  - {method: balanced}
