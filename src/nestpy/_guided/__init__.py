"""The parts of `Guided`; docs/guided.md explains how they fit together."""
