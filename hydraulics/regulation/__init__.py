"""Advice on valve settings that keep pressures in a band."""
