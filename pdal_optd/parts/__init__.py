"""A cloud in parts with margins: a survey's tiles, or the pieces of a file larger than memory.

`parted_cloud.py` has the steps in order. Snakemake's own process reads the two constants here, so
this file imports nothing.
"""

WHOLE = "survey"  # the owner of the stored results that belong to no one part
TUNING_POINTS = 1_500_000  # in the sample from which a fitted method takes its thresholds
