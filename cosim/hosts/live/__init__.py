"""The live host: one reading at a time, with no end date."""
