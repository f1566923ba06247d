"""What a closed-loop run did to the building, and whether that can be right."""
