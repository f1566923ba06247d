"""Commands that dispatch nothing."""
