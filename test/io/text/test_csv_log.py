import re

import numpy as np
import pytest

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.csv_log import CsvLog, read_detections

PLAIN = "time,range,bearing,id\n0.5,2.5,0,1\n0.5,4,-1.5,\n1.5,3,0.25,2\n"
SAVED_AS = {
    "plain": PLAIN.encode(),
    "bom and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "spaces": ("# " + PLAIN.replace(",", "  ")).encode(),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "title in a code page": ("Forêt, nord\n\n" + PLAIN + ",,,\n").encode("cp1252"),
    "reordered": b'ID,Note,"Bearing (rad)", Range [m],TIME\n2.0,,.25,3,1.5\n1.0,"a,b",0,2.5,.5\n'
    b"NaN,,-1.5,4,.5",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_however_it_was_saved(tmp_path, form):
    (tmp_path / "detections.csv").write_bytes(SAVED_AS[form])
    first, second = read_detections(tmp_path / "detections.csv")
    assert (first.stamp, second.stamp) == (0.5, 1.5)
    assert (first.ids.tolist(), second.ids.tolist()) == ([1, -1], [2])
    np.testing.assert_allclose(first.points, [[2.5, 0], [4 * np.cos(1.5), -4 * np.sin(1.5)]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "2,3", "line 5: 2 fields"),
        (PLAIN + "2,3,0.1", "line 5: 3 fields"),
        (PLAIN + "2,3,5,0,1,7\n", "line 5: 6 fields"),
        (PLAIN + "\n2,nan,0,1\n", "line 6: range is 'nan'"),
        (PLAIN + "2,far,0,1\n", "line 5: range is 'far'"),
        (PLAIN + "#DIV/0!,3,0,1\n", "line 5: time is '#DIV/0!'"),
        (PLAIN + "1700000000000,3,0,1\n", "use seconds"),
        (PLAIN + "2,-3,0,1\n", "line 5: range is '-3'"),
        (PLAIN + "2,3,45,1\n", "use radians"),
        (PLAIN + "2,3,0,1.5\n", "line 5: id is '1.5'"),
        (PLAIN + '"1,234",3,0,1\n', "decimals or thousands"),
        ("time;range;bearing\n1,234;3;0\n", "decimals or thousands"),
        (PLAIN.replace("bearing", "bearing (deg)"), "convert it to radians"),
        (PLAIN.replace("id", "Range"), "two columns are named range"),
        (PLAIN.replace("bearing", "angle"), "no column bearing"),
        ("time,range,bearing\n" + "1,2,0\n" * 1001, "over 1000 rows"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    (tmp_path / "detections.csv").write_text(text)
    with pytest.raises(InputError, match=r"detections\.csv.*" + re.escape(message)):
        read_detections(tmp_path / "detections.csv")


def test_a_reading_follows_the_odometry_of_its_stamp(tmp_path):
    (tmp_path / "Odometry.CSV").write_text("time,x,y,yaw\n0.5,0,0,0\n1.5,1,0,0\n")
    (tmp_path / "detections.csv").write_text(PLAIN)
    (tmp_path / "gps.csv").write_text("time,latitude,longitude,sigma\n1,-33,151,2\n2,,,\n")
    readings = list(CsvLog(tmp_path).readings())
    assert "".join(type(reading).__name__[0] for reading in readings) == "ODFODF"
    assert readings[2].covariance.tolist() == [[4, 0], [0, 4]]
    assert not readings[5].has_fix
    assert len(list(CsvLog(tmp_path, gps=False).readings())) == 4


def test_files_on_different_clocks_are_refused(tmp_path):
    (tmp_path / "odometry.csv").write_text("time,x,y,yaw\n1700000000,0,0,0\n")
    (tmp_path / "detections.csv").write_text(PLAIN)
    with pytest.raises(InputError, match="one clock"):
        CsvLog(tmp_path)


def test_odometry_needs_detections_or_gps(tmp_path):
    (tmp_path / "odometry.csv").write_text("time,x,y,yaw\n1700000000,0,0,0\n")
    with pytest.raises(InputError, match=r"detections\.csv or gps\.csv"):
        CsvLog(tmp_path)
    (tmp_path / "gps.csv").write_text("time,latitude,longitude\n1,-33,151\n")
    assert "one clock" in CsvLog(tmp_path).notes[0]
