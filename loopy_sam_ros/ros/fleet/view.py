"""The other robots for RViz and for /diagnostics."""

from __future__ import annotations

import math
import time

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.fleet.network.member import Member
from loopy_sam_ros.fleet.network.roster import Peer
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs import serialized, shapes
from loopy_sam_ros.ros.outputs.robot_markers import DART
from loopy_sam_ros.ros.outputs.shapes import Drawing

PERIOD, MOST_LISTED, MOST_TRACK_POINTS = 0.45, 12, 4000
_COLOURS = (0.75, 0.45, 1.0), (0.1, 0.85, 0.7), (1.0, 0.5, 0.65), (0.75, 0.9, 0.2), (0.6, 0.8, 1.0)
_SILENT, _NAME_HEIGHT, _NAME_SIZE, _TREE_SIZE = (0.6, 0.6, 0.6), 6.0, 2.5, 0.8


def status_values(member: Member) -> dict[str, object]:
    outcome, now = member.outcome, time.monotonic()
    if outcome is None:
        return {"fleet": "waiting for the first estimate"}
    peers = sorted(member.peers, key=lambda peer: peer.last_heard)
    latest = {peer.name: peer for peer in peers}
    nearest = sorted(latest.values(), key=lambda peer: -outcome.neighbours.get(peer.session, 0))
    values: dict[str, object] = {
        "fleet: name": member.name,
        "fleet: robots heard": sum(peer.is_live(now) for peer in latest.values()),
        "fleet: robots in this frame": 1 + sum(outcome.shares_frame(p) for p in latest.values()),
        "fleet: trees offered": sum(len(page.serials) for page in outcome.pages),
        "fleet: bytes sent": member.sent_bytes,
    }
    for peer in nearest[:MOST_LISTED]:
        shared = outcome.neighbours.get(peer.session)
        text = f"shares {shared} trees" if shared else "shares no trees"
        text = "contradicts this map" if peer.session in outcome.contradicted else text
        silence = "" if peer.is_live(now) else f"; silent for {now - peer.last_heard:.0f} s"
        values[f"robot: {peer.name}"] = text + silence
    return values


class FleetView:
    def __init__(self, node: Node, member: Member, frame: str) -> None:
        self._member, self._frame = member, frame
        self.publisher = node.create_publisher(MarkerArray, "fleet_markers", qos.reliable(1))
        self._due, self._drawn = 0.0, set[tuple[str, int]]()

    def publish(self, factor: int) -> None:
        """`factor` enlarges the ellipses."""
        now, outcome = time.monotonic(), self._member.outcome
        if now < self._due or not self.publisher.get_subscription_count():
            return
        self._due = now + PERIOD
        peers = [peer for peer in self._member.peers if outcome and outcome.shares_frame(peer)]
        latest = {peer.name: peer for peer in sorted(peers, key=lambda peer: peer.last_heard)}
        names, drawings = sorted(latest), list[Drawing]()
        for number, peer in enumerate(peers):
            colour = _COLOURS[names.index(peer.name) % len(_COLOURS)]
            trees = outcome.others_trees.get(peer.session) if outcome else None
            own = self._traces(peer, trees, colour, MOST_TRACK_POINTS // len(peers))
            if peer is latest[peer.name] and math.isfinite(peer.beacon.pose[0]):
                own += self._robot(peer, colour if peer.is_live(now) else _SILENT, factor)
            for marker, _ in own:
                marker.id = number
            drawings += own
        drawn, self._drawn = self._drawn, {(marker.ns, marker.id) for marker, _ in drawings}
        erased = [
            Marker(ns=name, id=key, action=Marker.DELETE) for name, key in drawn - self._drawn
        ]
        for marker in erased:
            marker.header.frame_id = self._frame
        self.publisher.publish(
            serialized.marker_array(drawings + [(m, shapes.NOWHERE) for m in erased])
        )

    def _traces(
        self, peer: Peer, trees: Floats | None, colour: shapes.Colour, most: int
    ) -> list[Drawing]:
        track = np.reshape(peer.track, (-1, 3))[-most:]
        height = shapes.TRUNK_HEIGHT / 2 + (track[-1, 2] if len(track) else 0.0)
        dots = shapes.NOWHERE if trees is None else shapes.raised(trees, height)
        return [
            shapes.lines(
                self._frame, "paths", shapes.raised(shapes.segments(track), 0.05), colour, 0.15
            ),
            shapes.balls(self._frame, "trunks", dots, colour, _TREE_SIZE),
        ]

    def _robot(self, peer: Peer, colour: shapes.Colour, factor: int) -> list[Drawing]:
        x, y, yaw, z = peer.beacon.pose
        body = shapes.plain(self._frame, "robots", Marker.TRIANGLE_LIST, colour, (1.0, 1.0, 1.0))
        body.colors = [body.color] * len(DART)  # with colours of its own, RViz does not dim it
        corners = np.column_stack([se2.transform_points((x, y, yaw), DART[:, :2]), DART[:, 2] + z])
        ellipse = shapes.ellipse_lines(np.array([[x, y, z]]), peer.beacon.covariance[None], factor)
        name = shapes.label(self._frame, "names", peer.name, (x, y, z + _NAME_HEIGHT), colour)
        name[0].scale.z = _NAME_SIZE
        return [
            shapes.listed(body, corners),
            shapes.lines(self._frame, "ellipses", ellipse, colour, 0.1),
            name,
        ]
