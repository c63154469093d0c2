"""The node's part in a fleet: its topics, its worker thread, and its picture of the others."""
