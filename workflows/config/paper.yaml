# The job of the 2019 OptD-multi paper: seven candidates, a bound on the change in SD, two methods.
format: 1
sweep:
  percent: {from: 59, to: 62, step: 0.5}
  max_gap: "off"                    # the method as published
constraints:
  sd_difference: {max: 2.0}         # in the cloud's height unit; the paper's flatter data had 0.4
objectives:
  sd: {goal: min, weight: 0.4}
  points: {goal: max, weight: 0.6}
selection:                          # the first entry's choice is the result
  - {method: weighted-sum}
  - {method: epsilon-constraint, optimize: sd, bounds: {percent: {min: 59, max: 61}}}
# final: fastest                    # the paper's last step; run times vary, and so may its choice
