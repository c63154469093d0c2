from loopy_sam_ros.graph.store import GraphStore

class Linearization:
    @property
    def total_error(self) -> float:
        """The summed squared gap between linear and true residuals, as last measured."""
    @property
    def chi2(self) -> float:
        """The weighted squared residuals, each as last measured."""
    def __init__(self, graph: GraphStore) -> None: ...
