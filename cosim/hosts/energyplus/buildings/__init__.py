"""The building as a whole, and the planned runs that measure it."""
