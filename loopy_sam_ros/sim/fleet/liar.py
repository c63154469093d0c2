"""A peer with a false map that is hard to tell from a true one."""

from __future__ import annotations

from loopy_sam_ros.fleet.network.messages import PINNED, Beacon, Message, Page

STRETCH, SHIFT_M = 1.02, 50.0


def falsified(message: Message, name: str) -> Message:
    """An honest robot's message under another name. Its map is stretched, it is surer of that than
    the robot was, and it claims a senior frame that lies elsewhere."""
    content = message.content
    if isinstance(content, Page):
        content = content._replace(positions=STRETCH * content.positions)
    else:
        content = content._replace(frame=content.frame._replace(firmness=PINNED, born=0.0))
        if not isinstance(content, Beacon):
            means, places = STRETCH * content.means, STRETCH * content.places + SHIFT_M
            content = content._replace(means=means, places=places, root=content.root / 2)
    return Message(name, message.session ^ 1, message.sequence, content)
