"""`cosim rules`: a table that stands in for the optimiser."""
