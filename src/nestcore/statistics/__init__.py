"""Reductions of inner samples."""
