"""Compiled loops behind nestpy. Internal: nothing here is a supported interface."""
