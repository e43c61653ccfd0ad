"""Pictures and pages. Only `plots` loads Matplotlib."""
