"""Watching a network through its telemetry: sensor health, leaks and pressures, as alarms."""
