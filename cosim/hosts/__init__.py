"""What runs a controller: static loads, EnergyPlus, or an FMI master."""
