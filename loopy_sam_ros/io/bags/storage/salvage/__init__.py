"""Hand-written readers for files that are cut off, damaged, unindexed or refused by rosbags.

They read what is there, and need neither an index nor type definitions.
"""
