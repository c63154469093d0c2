"""From sightings to landmarks: detection, association, tracks, loop closing and review."""
