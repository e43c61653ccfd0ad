"""What the workflow's rules do. The Snakefile only says in which order."""
