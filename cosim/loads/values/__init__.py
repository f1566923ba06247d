"""From cells to loads, prices and temperatures."""
