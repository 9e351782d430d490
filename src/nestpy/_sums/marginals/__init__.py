"""The law of one term of a sum."""
