"""Kernels of the guided method."""
