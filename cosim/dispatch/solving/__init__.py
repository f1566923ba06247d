"""Linear programs, and SCIP. Nothing here knows of plants or tariffs."""
