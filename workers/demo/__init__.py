"""What `cotree demo` shows, on the town that comes with cotree."""
