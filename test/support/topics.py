"""A bag's choice of topics, with types and kinds by their short names."""

from loopy_sam_ros.frontend.sensors.registry import KINDS
from loopy_sam_ros.io.bags import topics


def select(types, config):
    full_names = {kind.type_name: kind.message_type for kind in KINDS}
    selection = topics.select({topic: full_names[name] for topic, name in types.items()}, config)
    return {topic: kind.topic for topic, kind in selection.kinds.items()}
