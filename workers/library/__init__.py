"""One function for each command that computes something. `import cotree` offers them."""
