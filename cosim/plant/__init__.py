"""Equipment: parameters and physics, a file a kind."""
