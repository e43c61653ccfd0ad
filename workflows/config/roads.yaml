# Mobile scans of roads: keep poles and signs, and leave no hole over 3 m.
# Where poles have a class, also ask for them, as in kept_class_65: {min: 80}.
format: 1
sweep:
  percent: [1, 2, 5, 10, 20]
  method: surface
  preserve_objects: true
constraints:
  gap_max: {max: 3m}
objectives:
  points: {goal: min}
  mesh_rmse: {goal: min}
selection:
  - {method: balanced}
