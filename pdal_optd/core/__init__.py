"""A reduction in memory. `steps.py` is the page to read first."""
