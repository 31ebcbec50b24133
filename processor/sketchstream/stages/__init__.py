"""The pipelines: a batch and state give new state and results."""
