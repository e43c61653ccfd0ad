"""What the workflow's rules do. The Snakefile only says in which order.

plan.py knows a run's files. single.py and survey.py have the jobs, and launch.py starts Snakemake.
"""
