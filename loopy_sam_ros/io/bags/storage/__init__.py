"""The files that hold a bag's messages.

`db3`, `mcap` and `ros1` read intact files through rosbags, within the limits on size. `salvage`
has hand-written readers for all other files, and `fallback` changes over to them.
"""
