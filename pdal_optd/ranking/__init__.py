"""Kernels that give every point a sort key. They work on arrays and know nothing of files."""
