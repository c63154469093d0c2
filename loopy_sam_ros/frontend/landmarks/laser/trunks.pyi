from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.readings import Scan

class TrunkFinder:
    """Of one laser, whose empty bins it learns."""

    def __init__(self, config: Config) -> None: ...
    @property
    def counts(self) -> dict[str, int]:
        """The runs of returns so far, by verdict."""
    def find(self, scan: Scan) -> Sightings:
        """The centres of the trunks that the settings allow, in the laser's frame."""
