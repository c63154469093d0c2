"""zstd frames without a library, since releases of rosbags bring different ones."""


def zstd_zeros(blocks):
    """A frame of so many times 128 KiB."""
    heads = [(2**20 + 2 + (n == blocks - 1)).to_bytes(3, "little") for n in range(blocks)]
    return b"\x28\xb5\x2f\xfd\x00\x38" + b"".join(head + b"\0" for head in heads)
