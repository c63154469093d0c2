from loopy_sam_ros.io.maps.map_file import load_map, save_map
from support.drives import Walk, ring
from support.runs import run


def test_a_ring_closes_one_loop_to_its_start_and_a_straight_line_none():
    assert run(Walk([(0, 0), (40, 0), (80, 0), (120, 0)]).readings()).slam.mapper.loops.loops == []
    mapper = run(Walk(ring(25)).readings()).slam.mapper
    (loop,), variables = mapper.loops.loops, list(mapper.keyframes.variables)
    assert variables.index(loop.earlier) < len(variables) / 5
    assert variables.index(loop.keyframe) > len(variables) / 2


def test_an_extended_map_knows_where_each_drive_starts(tmp_path):
    walk = Walk(ring(25))
    slam = run(walk.readings()).slam
    starts = [0, len(slam.mapper.keyframes)]
    for _ in range(2):
        save_map(slam, tmp_path / "map.loopy")
        slam = load_map(tmp_path / "map.loopy", slam.config)
        for reading in walk.readings()[200:400]:
            slam.add(reading)
        slam.finish()
        assert slam.mapper.keyframes.starts().nonzero()[0].tolist() == starts
        starts.append(len(slam.mapper.keyframes))
