"""The one dispatch formulation, and the ways of solving it in SCIP."""
