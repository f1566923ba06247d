"""The planner of `stochastic`: a plan for the month, the import limits to hold, and a plan for the day."""
