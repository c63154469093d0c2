import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.fleet.grounds import replanted_orchard
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.scoring import match
from support import rooms, woods
from support.grounds import EARTH, Visit, forest
from support.runs import run

FIXTURES = Path(__file__).parents[1] / "io" / "maps" / "fixtures"
TREES = forest()
WEST, MIDDLE, EAST = [(0, 0), (14, 4), (24, 24)], [(22, 26), (36, 22), (48, 4)], [(46, 2), (68, 20)]
LANE = [(0, 10), (20, 12), (40, 10)]


def saved(path, readings):
    save_map(run(readings).slam, path)
    return path


def merge(out, *maps, report=False):
    assert main(["merge", *map(str, maps), "--out", str(out), *["--no-report"] * (not report)]) == 0
    return json.loads((out / "summary.json").read_text())


def joined(summary):
    return [each["joined"] for each in summary["maps"]]


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def places(rows):
    return np.array([(float(row["x"]), float(row["y"])) for row in rows]).reshape(-1, 2)


def path_error(out, truths):
    """After one alignment. A truth gives the places at some stamps."""
    paths = [np.loadtxt(out / f"trajectory-{rank + 1}.tum") for rank in range(len(truths))]
    found = np.vstack(paths)[:, 1:3]
    real = np.vstack([truth(path[:, 0]) for truth, path in zip(truths, paths, strict=True)])
    return np.hypot(*(se2.transform_points(se2.fit_rigid(found, real), found) - real).T).max()


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """The first and the second meet only through the third."""
    folder = tmp_path_factory.mktemp("chain")
    visits = [Visit(TREES, way, seed) for seed, way in enumerate((WEST, EAST, MIDDLE))]
    return visits, [saved(folder / f"{n}.loopy", each.readings) for n, each in enumerate(visits)]


def test_three_maps_become_one_in_which_a_robot_finds_itself(chain, tmp_path):
    (visits, maps), before = chain, [path.read_bytes() for path in chain[1]]
    summary = merge(tmp_path, *maps, report=True)
    assert (joined(summary), summary["warnings"]) == ([True] * 3, [])
    assert path_error(tmp_path, [visit.truth_at for visit in visits]) < 0.1
    assert len(np.loadtxt(tmp_path / "trajectory-2.tum")) > 0.9 * len(visits[1].stamps)
    assert [path.read_bytes() for path in maps] == before
    assert (tmp_path / "report.png").stat().st_size > 10_000
    assert table(tmp_path / "changes.csv") == []

    whole, first = (load_map(path, Config()) for path in (tmp_path / "map.loopy", maps[0]))
    found, own = whole.landmarks(), first.landmarks()
    in_world = se2.transform_points(visits[0].world_from_map, found.positions)
    assert len(match(in_world, TREES, 0.5)[0]) == len(found.ids) == summary["landmarks"]
    np.testing.assert_array_equal(found.ids[: len(own.ids)], own.ids)
    np.testing.assert_allclose(found.positions[: len(own.ids)], own.positions, atol=0.1)

    again = Visit(TREES, [(60, 12), (40, 14), (20, 16)], seed=9)
    step = [step for each in again.readings for step in whole.add(each)][-1]
    at = se2.compose(visits[0].world_from_map, step.pose)[:2]
    np.testing.assert_allclose(at, again.truth_at([step.stamp])[0], atol=0.15)


def test_a_stranger_is_left_out_even_if_it_comes_first(chain, tmp_path, capsys):
    stranger = saved(tmp_path / "stranger.loopy", Visit(forest(1), WEST).readings)
    merge(tmp_path, *chain[1])
    summary = merge(tmp_path, stranger, chain[1][0], chain[1][2])
    assert joined(summary) == [False, True, True]
    assert [path.name for path in sorted(tmp_path.glob("trajectory-*"))] == [
        f"trajectory-{n}.tum" for n in (2, 3)
    ]
    assert summary["warnings"][0].startswith(f"{stranger} is not joined: it overlaps no other map")
    assert f"warning: {summary['warnings'][0]}" in capsys.readouterr().err


def test_a_map_that_fits_in_two_places_is_not_forced(tmp_path):
    copse = TREES[TREES[:, 0] < 20]
    twice = np.vstack([copse, np.add(copse, (45, 0))])
    long = saved(tmp_path / "a.loopy", Visit(twice, [(0, 10), (30, 12), (60, 10)]).readings)
    short = saved(tmp_path / "b.loopy", Visit(copse, [(-5, 8), (8, 14)], seed=1).readings)
    summary = merge(tmp_path / "out", long, short)
    assert joined(summary) == [True, False]
    assert "fits in several places" in summary["warnings"][0]


def test_a_drive_that_two_maps_hold_counts_once(chain, tmp_path):
    base = chain[1][2]
    for name, way in (("west", WEST[::-1]), ("east", EAST)):
        slam = load_map(base, Config())
        for reading in Visit(TREES, way, seed=len(way), start=100.0).readings:
            slam.add(reading)
        slam.finish()
        save_map(slam, tmp_path / f"{name}.loopy")
    counts = [
        load_map(path, Config()).landmarks().sightings.sum()
        for path in (base, tmp_path / "west.loopy", tmp_path / "east.loopy")
    ]
    summary = merge(tmp_path, tmp_path / "west.loopy", tmp_path / "east.loopy", base)
    found = table(tmp_path / "landmarks.csv")
    assert (joined(summary), summary["warnings"]) == ([True] * 3, [])
    assert sum(int(row["sightings"]) for row in found) == counts[1] + counts[2] - counts[0]
    assert len(
        match(se2.transform_points(chain[0][2].world_from_map, places(found)), TREES, 0.5)[0]
    ) == len(found)


def test_gps_joins_maps_that_do_not_touch_and_brings_one_without_it_along(tmp_path):
    visits = [
        Visit(TREES, [(0, 0), (10, 20)], 0),
        Visit(TREES, WEST, 1, gps_sigma=0.2),
        Visit(TREES, [(68, 0), (60, 28)], 2, gps_sigma=0.2),
    ]
    maps = [saved(tmp_path / f"{n}.loopy", each.readings) for n, each in enumerate(visits)]
    summary = merge(tmp_path, *maps)
    assert (joined(summary), summary["warnings"]) == ([True] * 3, [])
    assert "by GPS alone" in summary["notes"][0]
    earth_from_map = EARTH.from_other(LocalFrame(**summary["datum"]))
    for rank, visit in enumerate(visits, 1):
        path = np.loadtxt(tmp_path / f"trajectory-{rank}.tum")
        errors = se2.transform_points(earth_from_map, path[:, 1:3]) - visit.truth_at(path[:, 0])
        assert abs(errors).max() < 0.3
    assert len(json.loads((tmp_path / "trajectory.geojson").read_text())["features"]) == 3


def test_gps_does_not_join_maps_whose_trees_contradict_it(tmp_path):
    visits = [Visit(forest(seed), WEST, seed, gps_sigma=0.2) for seed in (0, 1)]
    summary = merge(
        tmp_path, *(saved(tmp_path / f"{n}.loopy", v.readings) for n, v in enumerate(visits))
    )
    assert joined(summary) == [True, False]
    assert "GPS puts it on another map's ground" in summary["warnings"][0]


def test_changes_follow_the_calendar_and_spare_unseen_ground(tmp_path):
    near = np.argsort(np.hypot(*(TREES - (20, 12)).T))
    (gone, new, thicker), diameters = near[:3], np.full(len(TREES), 0.2)
    grown = diameters + 0.1 * (np.arange(len(TREES)) == thicker)
    spring = Visit(np.delete(TREES, new, 0), LANE, 0, 1.7e9, np.delete(diameters, new), 0.2)
    autumn = Visit(
        np.delete(TREES, gone, 0), [(10, 14), (35, 12), (60, 20)], 1, 1.72e9, np.delete(grown, gone)
    )
    maps = (
        saved(tmp_path / "b.loopy", autumn.readings),
        saved(tmp_path / "a.loopy", spring.readings),
    )
    summary, rows = merge(tmp_path, *maps, report=True), table(tmp_path / "changes.csv")
    assert [(row["change"], row["before"], row["after"]) for row in rows] == [
        (kind, "2", "1") for kind in ("gone", "new", "thicker")
    ]
    assert summary["changes"] == {"gone": 1, "new": 1, "thicker": 1}
    features = json.loads((tmp_path / "changes.geojson").read_text())["features"]
    found = [EARTH.to_local(*each["geometry"]["coordinates"][::-1]) for each in features]
    np.testing.assert_allclose(found, TREES[near[:3]], atol=0.3)
    reopened = load_map(tmp_path / "map.loopy", Config()).landmarks()
    diameter_of = dict(zip(map(str, reopened.ids), reopened.diameters, strict=True))
    assert [diameter_of.get(row["id"]) for row in rows] == pytest.approx([None, 0.2, 0.3], abs=0.02)


def test_a_laser_finds_what_was_felled_and_planted_in_an_orchard(tmp_path):
    tours, truth = replanted_orchard(3, lanes=2, trees_per_row=12, changed=4)
    maps = [saved(tmp_path / f"{n}.loopy", tour.drive.readings()) for n, tour in enumerate(tours)]
    merge(tmp_path, *maps)
    rows = table(tmp_path / "changes.csv")
    for kind, real in truth.items():
        found = places([row for row in rows if row["change"] == kind])
        assert len(match(found, real, 0.2)[0]) == len(found) == len(real)


def test_walls_alone_join_two_drives(tmp_path):
    ways = rooms.LAP[:7], [(0, 0), *((14 - x, 10 - y) for x, y in (rooms.LAP * 2)[6:13])]
    first = replace(rooms.lap()[0], route=Route.through(ways[0], 1.6))
    turned = (14.0, 10.0, np.pi)
    world = replace(first.world, walls=se2.transform_points(se2.inverse(turned), first.world.walls))
    second = replace(first, world=world, route=Route.through(ways[1], 1.6), seed=1)
    maps = [
        saved(tmp_path / f"{n}.loopy", each.readings()) for n, each in enumerate((first, second))
    ]
    summary = merge(tmp_path, *maps)
    assert (joined(summary), summary["warnings"]) == ([True, True], [])
    truths = (
        lambda stamps: first.route.at(stamps - START_STAMP)[:, :2],
        lambda stamps: se2.transform_points(turned, second.route.at(stamps - START_STAMP)[:, :2]),
    )
    assert path_error(tmp_path, truths) < 0.1
    assert (tmp_path / "map.pgm").exists()


@pytest.mark.parametrize("ground", [woods.wood, woods.yard])
def test_3d_maps_are_joined_by_stems_or_by_surfaces(ground, tmp_path):
    drive, readings = ground()
    spans = (0, 6), (4, 10)
    maps = [saved(tmp_path / f"{a}.loopy", woods.during(readings, a, b)) for a, b in spans]
    summary = merge(tmp_path, *maps)
    assert (joined(summary), summary["warnings"]) == ([True, True], [])
    assert summary["changes"] == {"gone": 0, "new": 0, "thicker": 0}
    first, second = (np.loadtxt(tmp_path / f"trajectory-{n}.tum") for n in (1, 2))
    both = np.column_stack([np.interp(second[1:15, 0], first[:, 0], axis) for axis in first.T[1:4]])
    np.testing.assert_allclose(second[1:15, 1:4], both, atol=0.06)
    ends = drive.poses_at(np.array([first[0, 0], second[-1, 0]]))[:, :3]
    assert np.linalg.norm(second[-1, 1:4] - first[0, 1:4]) == pytest.approx(
        np.linalg.norm(ends[1] - ends[0]), abs=0.08
    )
    assert len(load_map(tmp_path / "map.loopy", Config()).landmarks().ids) == summary["landmarks"]


def test_old_formats_merge_and_an_input_in_the_folder_is_kept(tmp_path):
    shutil.copy(FIXTURES / "format-1.loopy", tmp_path / "map.loopy")
    assert joined(merge(tmp_path, tmp_path, FIXTURES / "format-1.loopy")) == [True, True]
    assert (tmp_path / "map.loopy").read_bytes() == (FIXTURES / "format-1.loopy").read_bytes()
    assert len(load_map(tmp_path / "map.1.loopy", Config()).mapper.keyframes) == 77
    assert len(np.loadtxt(tmp_path / "trajectory-2.tum")) == 77


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("format-4.loopy", "is a 3D map and"),
        ("format-1.csv", "not a Loopy SAM map"),
        ("none", "cannot read"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(name, message, tmp_path, capsys):
    maps = str(FIXTURES / "format-2.loopy"), str(FIXTURES / name)
    assert main(["merge", *maps, "--out", str(tmp_path / "out")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert message in line
    assert not (tmp_path / "out").exists()


def test_a_merge_goes_on_from_year_to_year(tmp_path):
    brief, replanted = np.argsort(np.hypot(*(TREES - (20, 12)).T))[:2]
    sizes = np.full(len(TREES), 0.3)
    sapling = np.where(np.arange(len(TREES)) == replanted, 0.08, sizes)
    years = [
        Visit(np.delete(TREES, brief, 0), LANE, 0, diameters=np.delete(sizes, brief)),
        Visit(TREES, LANE, 1, diameters=sizes),
        Visit(np.delete(TREES, brief, 0), LANE, 2, diameters=np.delete(sapling, brief)),
    ]
    maps = [saved(tmp_path / f"{n}.loopy", each.readings) for n, each in enumerate(years)]
    merge(tmp_path / "two", *maps[:2])
    merge(tmp_path / "three", tmp_path / "two", maps[2])
    (planted,), later = (
        table(tmp_path / "two" / "changes.csv"),
        table(tmp_path / "three" / "changes.csv"),
    )
    assert [row["change"] for row in later] == ["gone", "gone", "new"]
    assert {row["id"] for row in later} == {planted["id"], later[2]["id"]}


def test_drives_with_the_same_odometry_and_stamps_are_not_copies(tmp_path):
    first, second = (Visit(trees, LANE, 0) for trees in (TREES, TREES + 0.001))
    maps = [saved(tmp_path / f"{n}.loopy", each.readings) for n, each in enumerate((first, second))]
    assert merge(tmp_path, *maps)["merged"] > 40


def test_a_map_of_gps_alone_does_not_displace_one_with_trees(tmp_path):
    visits = [Visit(trees, LANE, n, gps_sigma=0.3) for n, trees in enumerate((TREES[:0], TREES))]
    summary = merge(
        tmp_path, *(saved(tmp_path / f"{n}.loopy", v.readings) for n, v in enumerate(visits))
    )
    assert (joined(summary), summary["warnings"]) == ([True, True], [])
