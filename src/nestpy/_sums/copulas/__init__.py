"""The dependence between the terms of a sum."""
