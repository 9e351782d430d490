"""Risk measures by nested simulation."""
