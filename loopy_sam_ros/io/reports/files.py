"""Writes a run's result files."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.graphs.writers import write_g2o, write_toro
from loopy_sam_ros.io.reports import geojson, lidar_files, merge_files
from loopy_sam_ros.io.reports.grid_files import write_grid
from loopy_sam_ros.io.reports.results import Results
from loopy_sam_ros.io.staging import staged
from loopy_sam_ros.io.text.settings_file import write_calibration
from loopy_sam_ros.io.text.tum import write_tum

_LANDMARKS_GEOJSON, _TRACK_GEOJSON = "landmarks.geojson", "trajectory.geojson"
_OPTIONAL = (_LANDMARKS_GEOJSON, _TRACK_GEOJSON, "online.tum", "outliers.csv", "graph.toro")


def _write_landmarks(path: Path, landmarks: Landmarks, datum: LocalFrame | None) -> None:
    covariances = landmarks.covariances.reshape(-1, 4)[:, [0, 1, 3]]
    columns = (landmarks.ids, landmarks.positions, covariances, landmarks.sightings)
    stems = [
        each
        for each in (landmarks.heights, landmarks.diameter_sigmas, landmarks.leans)
        if each is not None
    ]
    extras = np.column_stack([np.empty((len(landmarks.ids), 0)), *stems])
    rows = zip(*(each.tolist() for each in (*columns, landmarks.diameters, extras)), strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.write("id,x,y,cov_xx,cov_xy,cov_yy,sightings,diameter")
        file.write(",latitude,longitude" * bool(datum))
        file.write(",z,diameter_sigma,lean_x,lean_y\n" if stems else "\n")
        for key, (x, y), (xx, xy, yy), count, diameter, extra in rows:
            file.write(
                f"{key},{x:.6f},{y:.6f},{xx:.12g},{xy:.12g},{yy:.12g},{count},{diameter:.4f}"
            )
            file.write(",{:.8f},{:.8f}".format(*datum.to_geodetic(x, y)) if datum else "")
            file.write("".join(f",{value:.4f}" for value in extra) + "\n")


def _write_paths(directory: Path, results: Results) -> None:
    """In order of their stamps, which in a CARMEN log is not quite that of the steps."""
    order = np.argsort(results.stamps, kind="stable")
    stamps = [results.stamps[row] for row in order.tolist()]
    write_tum(directory / "trajectory.tum", stamps, results.smoothed[order])
    if results.online is not None:
        write_tum(directory / "online.tum", stamps, results.online[order])


def _draw(path: Path, results: Results, summary: dict[str, Any]) -> None:
    if results.merge:
        from loopy_sam_ros.io.reports.merge_figure import draw_merge

        draw_merge(path, results, results.merge)
    elif results.batch:
        from loopy_sam_ros.io.reports.batch_figure import draw_batch

        draw_batch(path, results, summary)
    else:
        from loopy_sam_ros.io.reports.run_figure import draw_run

        draw_run(path, results, summary)


def write_results(
    results: Results, directory: Path, *, report: bool, toro: bool = False
) -> dict[str, Any]:
    """Replace the files in `directory` once all are ready. Returns the summary."""
    summary, datum = results.summary(), results.datum
    # An earlier calibration.yaml is not outdated: it may be the settings of this very run.
    outdated = *_OPTIONAL, *lidar_files.NAMES, *merge_files.earlier_files(directory)
    with staged(directory, outdated) as scratch:
        _write_paths(scratch, results)
        tracks = [(results.stamps, results.smoothed)]
        if results.merge:
            merge_files.write_merge(scratch, results.merge, datum)
            tracks = [(stamps.tolist(), poses) for stamps, poses in results.merge.paths.values()]
        if results.batch and len(results.batch.outliers):
            ends = results.solution.ids[results.batch.outliers]
            np.savetxt(scratch / "outliers.csv", ends, "%d,%d", header="from,to", comments="")
        if toro:
            write_toro(scratch / "graph.toro", results.solution)
        _write_landmarks(scratch / "landmarks.csv", results.landmarks, datum)
        if datum:
            geojson.write_landmarks(
                scratch / _LANDMARKS_GEOJSON, results.landmarks, datum, results.altitude
            )
            geojson.write_tracks(scratch / _TRACK_GEOJSON, tracks, datum)
        if results.occupancy:
            write_grid(scratch, results.occupancy)
        if results.surfaces:
            lidar_files.write_surfaces(scratch, results.surfaces, datum, results.altitude)
        if results.calibration:
            write_calibration(scratch / "calibration.yaml", results.calibration)
        write_g2o(scratch / "graph.g2o", results.solution)
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        if report:
            _draw(scratch / "report.png", results, summary)
    return summary
