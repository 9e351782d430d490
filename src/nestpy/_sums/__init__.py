"""Sums of risks: marginals, dependence, and the estimators that the sum methods share."""
