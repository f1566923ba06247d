"""The quantities that physics is written in."""
