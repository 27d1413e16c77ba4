"""The stages of a scenario run: plain functions from a batch to batches, for both runtimes."""
