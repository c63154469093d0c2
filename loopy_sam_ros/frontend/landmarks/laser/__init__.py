"""What a scan shows: trunks, posts, reflectors and free space."""
