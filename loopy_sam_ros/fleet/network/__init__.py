"""Robots that share their maps as they drive. `member` is one of them; none of this needs ROS."""
