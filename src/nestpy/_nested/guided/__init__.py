"""`Guided`; docs/guided.md explains how its parts fit together."""
