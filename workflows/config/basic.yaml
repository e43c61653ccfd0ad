# Try four shares, and choose the best balance between few points and a true shape in 3D.
format: 1
# inputs: [scans/*.laz]             # or name them after `optd run`
# report: {title: North field, client: Example Ltd, author: Survey office}
sweep:                              # any option of `optd reduce`; lists fan out as a product
  percent: [2, 5, 10, 20]
  method: surface
objectives:
  points: {goal: min}
  mesh_rmse: {goal: min}
selection:
  - {method: balanced}
