"""The sections of an EPANET input file, each read into its part of a network."""
