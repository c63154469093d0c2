"""From readings to factors."""
