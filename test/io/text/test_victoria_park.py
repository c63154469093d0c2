import shutil

import numpy as np
import pytest
from scipy.io import savemat

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.text import victoria_park
from loopy_sam_ros.readings import Fix, Odometry, Scan, Transform


def test_the_matlab_edition_becomes_a_bag(tmp_path):
    times = (20_967 + 25 * np.arange(200))[:, None]
    steady = np.ones((200, 1))
    savemat(tmp_path / "aa3_dr.mat", {"time": times, "speed": 2 * steady, "steering": 0.2 * steady})
    laser = np.full((2, 361), 8191, np.uint16)
    laser[:, 0] = 0xE000 + 1234
    savemat(tmp_path / "aa3_lsr2.mat", {"TLsr": np.uint32([[21_819], [22_033]]), "LASER": laser})
    savemat(tmp_path / "aa3_gpsx.mat", {"timeGps": [[21_968]], "Lo_m": [[-60.0]], "La_m": [[40.0]]})
    assert main(["convert", "victoria-park", str(tmp_path), str(tmp_path / "bag")]) == 0
    with Bag(tmp_path / "bag") as bag:
        readings = list(bag.readings(Config()))
    odometry, scans, (fix,), mounts = (
        [r for r in readings if isinstance(r, kind)] for kind in (Odometry, Scan, Fix, Transform)
    )

    assert [scan.stamp for scan in scans] == pytest.approx([0.852, 1.066], abs=1e-9)
    assert scans[0].ranges[:2].tolist() == pytest.approx([12.34, np.inf])
    local = LocalFrame(*victoria_park.ORIGIN).to_local(fix.latitude, fix.longitude)
    assert local == pytest.approx((-60, 40))
    assert {m.child: m.translation[:2] for m in mounts} == {
        "laser": (3.78, 0.5),
        "gps": (3.78, 0.5),
    }
    # The axle circles the centre of the turn; the measured wheel runs 0.76 m inside it.
    radius = 2.83 / np.tan(1.0592 * 0.2 + 0.00261)
    end = odometry[-1]
    assert np.hypot(end.x, end.y - radius) == pytest.approx(radius, abs=1e-4)
    assert end.yaw == pytest.approx(2 * end.stamp / (radius - 0.76))


def test_missing_and_cut_off_files_are_named(tmp_path):
    (tmp_path / "DRS.txt").write_text("0.1 0 0\n")
    with pytest.raises(InputError, match=r"no LASER\.txt"):
        victoria_park.load(tmp_path)
    (tmp_path / "LASER.txt").write_text("0.1 5 5")
    with pytest.raises(InputError, match=r"LASER\.txt, line 1: a record is short"):
        victoria_park.load(tmp_path)


def test_both_gps_files_land_on_the_reference(data, tmp_path):
    archive = data / "victoria_park/victoria_park_ascii.zip"
    full = victoria_park.load(archive)
    few = victoria_park.load(shutil.copyfile(archive, tmp_path / "alone.zip")).fixes
    assert (len(full.scans), len(full.fixes), len(few)) == (7230, 4466, 948)
    reference = np.loadtxt(data / "victoria_park/gps_reference.tum")[:, :3]
    for rows in (few, reference):
        same_time = np.searchsorted(full.fixes[:, 0], rows[:, 0] - 1e-6)
        np.testing.assert_allclose(full.fixes[same_time], rows, atol=0.006)


@pytest.mark.parametrize(
    ("controls", "told"),
    [("1 2\n2 3\n3 4\n", "line 1: a record is short"), ("1 2 0\n2 NaN 0\n", "line 2: 'NaN'")],
)
def test_a_missing_column_or_number_is_named(tmp_path, controls, told):
    (tmp_path / "DRS.txt").write_text(controls)
    (tmp_path / "LASER.txt").write_text("1 " * 362)
    with pytest.raises(InputError, match=told):
        victoria_park.load(tmp_path)
