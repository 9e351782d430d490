"""Risk measures, and the way from samples to an estimate with its interval."""
