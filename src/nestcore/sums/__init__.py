"""Loops for sums of risks. Arrays are contiguous float64, and ``out`` never overlaps an input."""
