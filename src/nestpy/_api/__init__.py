"""The calls that users make: they check arguments, choose a method and open a run."""
