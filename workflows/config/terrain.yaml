# From a classified scan to a surface for CAD that is within 10 cm of every ground point.
# The cloud must have ground as class 2, and a map's coordinates.
format: 1
# survey: true                      # the inputs are tiles of one area, which gets one surface
# Where the scan has no ground class, PDAL can find the ground first:
# before:
#   - {type: filters.smrf}
sweep:
  only_classes: 2
  max_error: 10cm
  fewest: true
  # only_area: site.geojson         # clip to the site
deliver: [xml, dxf]
# max_edge: 50m                     # leave out longer triangles, as across lakes
objectives:
  points: {goal: min}
