"""A water network as arrays, and the EPANET files it is read from."""
