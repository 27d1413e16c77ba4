"""Live monitoring: one implementation for files, a thread, and the cluster's two roles."""
