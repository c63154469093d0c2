"""Play a bag to the node from another process, and compare the result with the offline run.

    python benchmarks/live_replay.py BAG --rate 10

BAG may be a CSV log too. A bag must use /scan, /detections or /points, and for odometry /odom.
Exits with 1 if a scan is lost or the maps differ.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from scipy.spatial import KDTree
from sensor_msgs.msg import LaserScan, PointCloud2

from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.text.csv_log import CsvLog
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.process import isolate_network, node_process
from loopy_sam_ros.ros.runtime import ros_context

CLI = [sys.executable, "-m", "loopy_sam_ros.cli"]
VIEWS = {"/scan": LaserScan, "/detections": PointCloud2, "/points": PointCloud2}
TOLERANCE = 0.01  # metres


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def note_arrival(arrivals: dict[int, float]) -> Any:
    def receive(message: Any) -> None:
        stamp = message.header.stamp
        arrivals[round((stamp.sec + stamp.nanosec / 1e9) * 1e4)] = time.monotonic()

    return receive


def run_live(bag: Path, rate: float, engine: str, out: Path) -> None:
    scans: dict[int, float] = {}
    poses: dict[int, float] = {}
    parameters = {"use_sim_time": True, "output_directory": str(out), "engine": engine}
    with ros_context(), node_process(parameters) as node:
        watcher = rclpy.create_node("watcher")
        for topic, kind in VIEWS.items():
            watcher.create_subscription(kind, topic, note_arrival(scans), qos.reliable(1000))
        watcher.create_subscription(
            PoseWithCovarianceStamped, "pose", note_arrival(poses), qos.reliable(1000)
        )
        executor = SingleThreadedExecutor()
        executor.add_node(watcher)
        while not watcher.count_subscribers("odom"):
            if node.poll() is not None:
                sys.exit("the node did not start")
            time.sleep(0.05)
        cpu_start = cpu_seconds(node.pid)
        with subprocess.Popen([*CLI, "play", str(bag), "--rate", str(rate)]) as player:
            while player.poll() is None:
                executor.spin_once(timeout_sec=0.1)
        cpu = cpu_seconds(node.pid) - cpu_start
        executor.shutdown()
    if not poses:
        sys.exit("no pose came back; does the bag have /odom and /scan?")
    if not scans.keys() & poses.keys():  # the sensor's stamps were shifted
        return
    wall = max(scans.values()) - min(scans.values())
    delays = [1e3 * (poses[stamp] - scans[stamp]) for stamp in scans.keys() & poses.keys()]
    median, p99, worst = np.percentile(delays, [50, 99, 100])
    print(f"rate reached      {(max(scans) - min(scans)) / 1e4 / wall:.2f} times real time")
    print(f"scan to pose      median {median:.1f} ms, p99 {p99:.1f} ms, max {worst:.1f} ms")
    print(f"node CPU          {100 * cpu / wall:.0f}% of one core")


def compare(live: Path, offline: Path, scan_count: int) -> bool:
    summaries = [json.loads((out / "summary.json").read_text()) for out in (live, offline)]
    maps = [
        np.loadtxt(out / "landmarks.csv", delimiter=",", skiprows=1, usecols=(1, 2), ndmin=2)
        for out in (live, offline)
    ]
    gap = max(KDTree(a).query(b)[0].max(initial=0.0) for a, b in (maps, maps[::-1]))
    steps = [summary["steps"] for summary in summaries]
    print(f"steps             {steps[0]} live, {steps[1]} offline, from {scan_count} scans")
    print(f"dropped           {summaries[0]['dropped']} live, {summaries[1]['dropped']} offline")
    warnings = [len(summary["warnings"]) for summary in summaries]
    print(f"warnings          {warnings[0]} live, {warnings[1]} offline")
    path, other = (np.loadtxt(out / "trajectory.tum") for out in (live, offline))
    gaps = [path[:, axis] - np.interp(path[:, 0], other[:, 0], other[:, axis]) for axis in (1, 2)]
    print(f"path difference   {np.sqrt(np.square(gaps).sum(axis=0).mean()):.6f} m RMS")
    print(f"landmarks         {len(maps[0])} live, {len(maps[1])} offline")
    print(f"map difference    {gap:.6f} m at most")
    return bool(steps[0] == steps[1] and len(maps[0]) == len(maps[1]) and gap <= TOLERANCE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bag", type=Path)
    parser.add_argument("--rate", type=float, default=10.0, help="times real time (default 10)")
    parser.add_argument("--engine", default="qr")
    args = parser.parse_args()
    isolate_network()
    with tempfile.TemporaryDirectory() as scratch:
        if (args.bag / "odometry.csv").exists():
            write_bag(Path(scratch, "bag"), CsvLog(args.bag).readings())
            args.bag = Path(scratch, "bag")
        with Bag(args.bag) as bag:
            views = [each for each in bag.connections if each.topic in VIEWS]
            scan_count = sum(each.msgcount for each in views)
        live, offline = Path(scratch, "live"), Path(scratch, "offline")
        run = [*CLI, "run", str(args.bag), "--out", str(offline), "--no-report"]
        start = time.monotonic()
        subprocess.run([*run, "--engine", args.engine], check=True, stdout=subprocess.DEVNULL)
        seconds = time.monotonic() - start
        length = np.ptp(np.loadtxt(offline / "trajectory.tum", usecols=0))
        print(f"offline           {seconds:.1f} s, {length / seconds:.0f} times real time")
        run_live(args.bag, args.rate, args.engine, live)
        return 0 if compare(live, offline, scan_count) else 1


if __name__ == "__main__":
    sys.exit(main())
