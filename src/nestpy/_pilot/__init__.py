"""Short runs that measure what the allocation formulas need."""
