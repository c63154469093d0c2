"""What the node subscribes to, and the queue behind it."""
