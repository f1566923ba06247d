"""From cells to even steps in standard time."""
