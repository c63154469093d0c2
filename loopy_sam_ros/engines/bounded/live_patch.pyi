from loopy_sam_ros.engines.bounded.atlas import Atlas

class LivePatch:
    atlas: Atlas
    loss_scale: float
