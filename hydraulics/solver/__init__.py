"""The co-tree solver: Newton on loop flows, many scenarios at once."""
