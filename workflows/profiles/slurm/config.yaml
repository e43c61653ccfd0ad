# optd run tiles/*.laz --config survey.yaml -- --profile slurm
# Add your site's settings after it, as in --default-resources slurm_account=geo slurm_partition=cpu
executor: slurm
jobs: 100
# Each new attempt at a job asks for more memory.
retries: 2
latency-wait: 60
default-resources:
  runtime: 60
  mem_mb: 1000
