"""Finding and placing leaks by fitting the model to months of condensed readings."""
