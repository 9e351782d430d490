"""Models, and the samplers that they become for one run."""
