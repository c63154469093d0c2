"""Which trees of two maps are the same, when nothing relates their frames."""
