"""The FMI host: the controller as a co-simulation FMU."""
