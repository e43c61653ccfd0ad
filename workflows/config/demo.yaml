# For the generated street, whose wires, poles and signs have the classes 14, 65 and 66.
format: 1
sweep:
  percent: [1, 2, 5]
  method: surface
  preserve_objects: [false, true]
constraints:
  kept_class_14: {min: 90}
  kept_class_65: {min: 90}
  kept_class_66: {min: 90}
objectives:
  points: {goal: min, weight: 0.5}
  mesh_rmse: {goal: min, weight: 0.5}
selection:
  - {method: balanced}
  - {method: weighted-metric, norm: inf}
  - {method: epsilon-constraint, optimize: points, bounds: {gap_max: {max: 2.5}}}
report:
  title: A generated street
  class_names: {64: kerbs, 65: poles, 66: signs}
