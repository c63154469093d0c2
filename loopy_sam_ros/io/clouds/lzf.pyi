def unpack(packed: bytes, size: int) -> bytearray:
    """Raises ValueError unless it gives just that many bytes."""
