"""Demands of groups of nodes, estimated and forecast from readings."""
