"""Finding and tracking the robot in a map that does not change."""
