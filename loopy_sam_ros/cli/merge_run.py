"""Saved maps in, the joint map and its results out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.fleet.merging.changes import Comparison
from loopy_sam_ros.fleet.merging.placing import place
from loopy_sam_ros.fleet.merging.survey import Survey
from loopy_sam_ros.fleet.merging.welding import Joint
from loopy_sam_ros.io.maps.joining import join_maps
from loopy_sam_ros.io.maps.map_file import load_map
from loopy_sam_ros.io.reports.recorder import map_fields
from loopy_sam_ros.io.reports.results import MergeStory, Results
from loopy_sam_ros.slam import SlamCore


def _open(paths: Sequence[Path], config: Config, notes: list[str]) -> list[Survey]:
    surveys: list[Survey] = []
    for path in paths:
        slam = load_map(path, config, is_searched=False)
        notes += slam.notes
        surveys.append(Survey(str(path), slam.active))
        if surveys[-1].is_spatial != surveys[0].is_spatial:
            flat, spatial = sorted((surveys[0], surveys[-1]), key=lambda each: each.is_spatial)
            raise InputError(
                f"{spatial.name} is a 3D map and {flat.name} is planar; merge each kind by itself"
            )
    return surveys


def merge(paths: Sequence[Path], config: Config) -> tuple[SlamCore, Results]:
    notes: list[str] = []
    surveys, start = _open(paths, config, notes), perf_counter()
    plan = place(surveys)
    slam, variables = join_maps(surveys, plan, config)
    joint = Joint(slam.active, {number: surveys[number] for number in plan.frames}, variables)
    joint.weld(plan)
    comparison = Comparison(joint)
    comparison.apply()
    story = MergeStory(
        names=[survey.name for survey in surveys],
        paths={number: joint.path(number) for number in plan.frames},
        shared={number: joint.shared(number) for number in plan.frames},
        left_out=plan.left_out,
        changes=comparison.changes,
    )
    notes += [
        f"{surveys[number].name} is placed by GPS alone: it has no overlap with the maps before it"
        for number in plan.leaders[1:]
    ]
    refusals = [f"{surveys[n].name} is not joined: {why}" for n, why in plan.left_out.items()]
    stamps, poses = (np.concatenate(each) for each in zip(*story.paths.values(), strict=True))
    return slam, Results(
        title="Merged map",
        engine="merge",
        stamps=stamps.tolist(),
        smoothed=poses,
        online=None,
        odometry=poses,
        step_seconds=np.empty(0),
        engine_seconds=perf_counter() - start,
        statistics={"merged": joint.merged},
        merge=story,
        warnings=[*refusals, *plan.warnings, *joint.warnings(), *comparison.warnings()],
        **map_fields(slam, notes),
    )
