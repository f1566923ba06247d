"""What a host does with a command: the projection, grid outages, and the state update."""
