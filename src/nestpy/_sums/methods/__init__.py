"""The methods for sums, one to a file."""
