"""What the workflow's rules do. The Snakefile only says in which order.

plan.py knows a run's files, and snakefile.py how the Snakefile was loaded. single.py and survey.py
have the jobs, publish.py brings their results out, and launch.py starts Snakemake.
"""
