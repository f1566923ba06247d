"""The EnergyPlus host."""
