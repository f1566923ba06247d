"""The engine's process and its callbacks."""
