"""Controllers, and the operator that carries out their commands."""
