"""Labelled leak data: which leaks to simulate, and how the truth differs from the model."""
