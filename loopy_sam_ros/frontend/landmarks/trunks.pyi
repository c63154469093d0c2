from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.readings import Scan

def find_trunks(scan: Scan, config: Config) -> Sightings:
    """The centres of the trunks that the settings allow, in the laser's frame."""
