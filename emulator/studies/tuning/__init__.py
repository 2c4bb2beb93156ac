"""The settings that reach a target accuracy at the least cost."""
