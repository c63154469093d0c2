"""One map from many: saved maps joined afterwards, and robots that share theirs as they drive."""
