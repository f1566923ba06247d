"""The model's own chillers: which of them run, and how warm their water is."""
