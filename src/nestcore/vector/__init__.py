"""Branch-free elementary and special functions."""
