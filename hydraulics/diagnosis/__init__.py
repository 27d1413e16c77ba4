"""What is amiss with a run of a model, and what its sensors can and cannot see."""
