"""A working copy of the user's model: its period, weather, zones and plugins."""
