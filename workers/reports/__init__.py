"""What `--report` writes: one HTML file with the map and the main plots of a command."""
