"""GTSAM's iSAM2 on a graph file, one update for each pose. Uses nothing of loopy_sam_ros.

Only `update` and `calculateEstimate` calls are timed. Writes the step times, the online poses
and the final estimate to an .npz file.
"""

import argparse
import sys
import time
from collections import defaultdict
from pathlib import Path

import gtsam
import numpy as np

POSE_TAGS, POINT_TAGS = ("ODOMETRY", "EDGE_SE2"), ("LANDMARK", "EDGE_SE2_XY")
Edge = tuple[bool, int, int, np.ndarray, np.ndarray]


def edges_by_pose(path: Path) -> dict[int, list[Edge]]:
    """Each edge under the latest pose that it needs, with its covariance."""
    edges: dict[int, list[Edge]] = defaultdict(list)
    for tag, *words in filter(None, map(str.split, path.read_text().splitlines())):
        if tag not in POSE_TAGS + POINT_TAGS:
            continue
        size = 3 if tag in POSE_TAGS else 2
        first, second, numbers = int(words[0]), int(words[1]), np.array(words[2:], float)
        noise = np.zeros((size, size))
        noise[np.triu_indices(size)] = numbers[size:]
        noise += np.triu(noise, 1).T
        covariance = np.linalg.inv(noise) if tag.startswith("EDGE") else noise
        edges.setdefault(first, [])
        edge = (size == 3, first, second, numbers[:size], covariance)
        edges[max(first, second) if size == 3 else first].append(edge)
    return edges


def sighting(pose: int, point: int, xy: np.ndarray, covariance: np.ndarray) -> object:
    """The wheel has no x-y factor. This one has the same noise, to first order."""
    x, y = xy
    distance = np.hypot(x, y)
    jacobian = np.array([[-y / distance**2, x / distance**2], [x / distance, y / distance]])
    noise = gtsam.noiseModel.Gaussian.Covariance(jacobian @ covariance @ jacobian.T)
    return gtsam.BearingRangeFactor2D(pose, point, gtsam.Rot2(np.arctan2(y, x)), distance, noise)


def replay(path: Path, parameters: gtsam.ISAM2Params) -> dict[str, np.ndarray]:
    edges, isam = edges_by_pose(path), gtsam.ISAM2(parameters)
    poses, points, seconds, online = sorted(edges), set(), [], []
    estimate = gtsam.Pose2()
    for step, pose in enumerate(poses):
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if not step:
            anchor = gtsam.noiseModel.Diagonal.Sigmas(np.array([1e-4, 1e-4, 1e-5]))
            factors.add(gtsam.PriorFactorPose2(pose, estimate, anchor))
        guess = estimate
        for is_motion, first, second, measured, covariance in edges[pose]:
            if is_motion:
                motion = gtsam.Pose2(*measured)
                noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
                factors.add(gtsam.BetweenFactorPose2(first, second, motion, noise))
                if min(first, second) == poses[step - 1]:
                    guess = estimate.compose(motion if second == pose else motion.inverse())
        values.insert(pose, guess)
        for is_motion, _, point, measured, covariance in edges[pose]:
            if not is_motion:
                factors.add(sighting(pose, point, measured, covariance))
                if point not in points:
                    points.add(point)
                    values.insert(point, guess.transformFrom(measured))
        start = time.perf_counter()
        isam.update(factors, values)
        estimate = isam.calculateEstimatePose2(pose)
        seconds.append(time.perf_counter() - start)
        online.append((estimate.x(), estimate.y(), estimate.theta()))
    final = isam.calculateBestEstimate()  # the usual estimate skips small changes
    return {
        "seconds": np.array(seconds),
        "online": np.array(online),
        "poses": gtsam.utilities.extractPose2(final),
        "points": np.array([final.atPoint2(point) for point in sorted(points)]).reshape(-1, 2),
    }


def replay_in_space(path: Path, parameters: gtsam.ISAM2Params) -> dict[str, np.ndarray]:
    """g2o's rotation error is half the angle, and comes last."""
    edges, isam = defaultdict(list), gtsam.ISAM2(parameters)
    order, scales = [3, 4, 5, 0, 1, 2], np.array([1, 1, 1, 0.5, 0.5, 0.5])
    for tag, *words in filter(None, map(str.split, path.read_text().splitlines())):
        if tag == "EDGE_SE3:QUAT":
            ends, numbers, weights = (
                list(map(int, words[:2])),
                np.array(words[2:], float),
                np.eye(6),
            )
            weights[np.triu_indices(6)] = numbers[7:]
            weights = (np.triu(weights) + np.triu(weights, 1).T) * np.outer(scales, scales)
            turn = numbers[[6, 3, 4, 5]] / np.linalg.norm(numbers[3:7])
            motion = gtsam.Pose3(gtsam.Rot3.Quaternion(*turn), numbers[:3])
            noise = gtsam.noiseModel.Gaussian.Information(weights[np.ix_(order, order)])
            edges[max(ends)].append(gtsam.BetweenFactorPose3(*ends, motion, noise))
    estimate, seconds, online = gtsam.Pose3(), [], []
    edges[0].append(gtsam.PriorFactorPose3(0, estimate, gtsam.noiseModel.Isotropic.Sigma(6, 1e-4)))
    for pose in sorted(edges):
        factors, values, guess = gtsam.NonlinearFactorGraph(), gtsam.Values(), estimate
        for factor in edges[pose]:
            factors.add(factor)
            if factor.keys() == [pose - 1, pose]:
                guess = estimate.compose(factor.measured())
        values.insert(pose, guess)
        start = time.perf_counter()
        isam.update(factors, values)
        estimate = isam.calculateEstimatePose3(pose)
        seconds.append(time.perf_counter() - start)
        online.append(estimate.translation())
    final = list(map(isam.calculateBestEstimate().atPose3, sorted(edges)))
    poses = [[*each.translation(), *each.rotation().toQuaternion().coeffs()] for each in final]
    return {"seconds": np.array(seconds), "online": np.array(online), "poses": np.array(poses)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--threshold", type=float, help="relinearizeThreshold")
    parser.add_argument("--skip", type=int, help="relinearizeSkip")
    parser.add_argument("--wildfire", type=float, help="the back-substitution's threshold")
    parser.add_argument("--dogleg", type=int, help="1: a trust region instead of Gauss-Newton")
    args = parser.parse_args()
    parameters = gtsam.ISAM2Params()
    if args.threshold:
        parameters.setRelinearizeThreshold(args.threshold)
    if args.skip:
        parameters.relinearizeSkip = args.skip
    if args.wildfire:
        parameters.setOptimizationParams(gtsam.ISAM2GaussNewtonParams(args.wildfire))
    if args.dogleg:
        parameters.setOptimizationParams(gtsam.ISAM2DoglegParams())
    solve = replay_in_space if "EDGE_SE3:QUAT" in args.graph.read_text() else replay
    try:
        results = solve(args.graph, parameters)
    except RuntimeError as error:
        if "Indeterminate" not in str(error):
            raise
        print(f"{args.graph.name}: iSAM2's Cholesky fails here; using its QR", file=sys.stderr)
        parameters.setFactorization("QR")
        results = solve(args.graph, parameters)
    np.savez(args.out, **results)


if __name__ == "__main__":
    main()
