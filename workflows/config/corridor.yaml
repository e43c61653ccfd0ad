# The smallest cloud with terrain RMSE under 5 cm that keeps 90 % of the wires.
# The cloud must be in metres, with ground as class 2 and wires as class 14.
format: 1
sweep:
  percent: [3, 5, 10, 15, 20, 30, 50]
  preserve_objects: true
constraints:
  tin_rmse: {max: 0.05}
  kept_class_14: {min: 90}
objectives:
  points: {goal: min}
