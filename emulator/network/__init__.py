"""Geometry, channels, and the HAPS and ground topologies."""
