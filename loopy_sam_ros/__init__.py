"""Real-time landmark SLAM for robots in parks, orchards and forests."""

__version__ = "0.1.0"
__all__: list[str] = []
