"""Checks on arguments, warnings and the version: what every layer uses."""
