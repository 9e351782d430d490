"""Scenario sources, and the samplers that draw inner samples in them."""
