"""The jobs for tiles that share one budget."""
