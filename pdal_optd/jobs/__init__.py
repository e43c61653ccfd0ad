"""Only an import path that stored pipelines name. The jobs are in `workflow`."""
