"""Read and write clouds, configs and tables."""
