"""The node itself: its lifecycle, parameters, thread, map file and health."""
