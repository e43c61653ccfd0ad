# From a classified scan to a surface for CAD, with a vertical RMSE of 5 cm and no error over 25 cm.
# The cloud must have ground as class 2, and a map's coordinates.
format: 1
# survey: true                      # the inputs are tiles of one area, which gets one surface
# Where the scan has no ground class, PDAL can find the ground first. These lengths are metres.
# smrf stops at a return number of 0, so the numbers are raised for it, and put back.
# before:
#   - {type: filters.assign, value: [ReturnNumber = ReturnNumber + 1, NumberOfReturns = NumberOfReturns + 1]}
#   - {type: filters.smrf, cell: 2, window: 40, slope: 0.1, threshold: 0.3, scalar: 0.8,
#      ignore: "Classification[7:7],Classification[18:18]"}
#   - {type: filters.assign, value: [ReturnNumber = ReturnNumber - 1, NumberOfReturns = NumberOfReturns - 1]}
sweep:
  only_classes: 2
  rms_error: 5cm
  max_error: 25cm
  # only_area: site.geojson         # clip to the site
deliver: [xml, dxf]
# break_lines: kerbs.shp            # lines that become edges of the surface
# max_void: 10m                     # leave wider gaps in the scan open, such as ponds
# check_points: check.csv           # surveyed points, to judge the scan and the surface by
objectives:
  points: {goal: min}
