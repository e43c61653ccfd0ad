"""Compiled code and array routines that the methods and the measures share.

Nothing here knows of files or options. docs/kernels.md explains how kernels are written.
"""
