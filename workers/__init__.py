"""Stages, the two runtimes, shared state, metrics, the command line and the web page."""
