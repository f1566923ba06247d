"""From a recorded run to its bills, economics, summary and folder."""
