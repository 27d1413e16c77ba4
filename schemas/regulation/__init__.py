"""What regulation stores and writes: the trained map, the tables and the summary."""
