from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.geometry.se2 import Pose

def drop_restless(cloud: Cloud, earlier: Cloud, motion: Pose) -> float:
    """Make the points of moving surfaces empty. The earlier cloud is of the same laser, and has
    been through this too. The robot has since moved by `motion`. Returns their share."""
