from loopy_sam_ros.engines.bounded.window import Window

class FireWindow(Window):
    def __init__(self, threshold: float, budget: int, damping: float) -> None: ...
