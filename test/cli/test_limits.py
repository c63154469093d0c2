"""What is over a stated limit is refused in one line, within a cap on memory."""

import gzip
import json
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing

import numpy as np
import pytest

from loopy_sam_ros.io.bags.storage import mcap
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.text.decoding import MAX_TABLE_BYTES
from loopy_sam_ros.readings import MAX_BEAMS, MAX_DETECTIONS, Detections, Odometry, Scan
from support.zstd import zstd_zeros

# The cap leaves 200 MiB beyond the libraries, which is less than the large inputs unpack to.
CAPPED = """
import contextlib, io, json, resource, sys
from loopy_sam_ros.cli import main, passes
import rosbags.typesys, scipy.spatial.transform
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (200 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for name, words in json.loads(sys.argv[1]).items():
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        print(json.dumps([name, [main.main(words), errors.getvalue()]]))
"""
TOLD = {
    "beams": "100001 beams, over the limit of 100000",
    "cloud": "1001 points, over the limit of 1000",
    "rows": "over 1000 rows share it",
    "csv": "odometry.csv: holds over 256 MiB",
    "gzip": "unpacks to over 100 times its size",
    "yaml": "huge.yaml: holds over 256 KiB",
    "aliases": "names over 10000 nodes",
    "message": "a message is over the limit of 16 MiB",
    "packed-message": "a message is over the limit of 16 MiB",
    "packed-file": "unpacks to over 1000 times its size",
    "chunk": "a chunk over the limit of 256 MiB",
    "lying-chunk": "has damaged parts",
    "zip": "LASER.txt: holds over 256 MiB",
}
ODOMETRY = [Odometry(1.0, 0.0, 0.0, 0.0), Odometry(1.5, 1.0, 0.0, 0.0)]
MEBIBYTE = bytes(2**20)


def write_log(folder, odometry=b"time,x,y,yaw\n0,0,0,0\n", rows=1):
    folder.mkdir()
    (folder / "odometry.csv").write_bytes(odometry)
    (folder / "detections.csv").write_text("time,range,bearing\n" + "0,1,0\n" * rows)


def write_texts(folder):
    write_log(folder / "rows", rows=MAX_DETECTIONS + 1)
    write_log(folder / "gzip", gzip.compress(MEBIBYTE) * 1000)
    write_log(folder / "csv")
    for path in (folder / "csv/odometry.csv", folder / "huge.yaml"):
        with path.open("ab") as file:
            file.truncate(MAX_TABLE_BYTES + 1)
    levels = ["n0: &n0 {ros__parameters: {}}"]
    levels += [
        f"n{n}: &n{n} {{{', '.join(f'k{k}: *n{n - 1}' for k in range(30))}}}" for n in range(1, 8)
    ]
    (folder / "aliases.yaml").write_text("\n".join(levels))
    with zipfile.ZipFile(folder / "park.zip", "w") as archive:
        archive.writestr("LASER.txt", "1")
        archive.getinfo("LASER.txt").file_size = 2**30


def write_bags(folder):
    write_bag(folder / "beams", [*ODOMETRY, Scan(1.2, np.ones(MAX_BEAMS + 1), 0, 1e-5, 0, 9)])
    write_bag(folder / "cloud", [*ODOMETRY, Detections(1.2, np.ones((MAX_DETECTIONS + 1, 2)))])
    packed = zstd_zeros(8 * 300)
    for name, data in (("message", MEBIBYTE * 17), ("packed-message", packed)):
        write_bag(folder / name, ODOMETRY[:1])
        with closing(sqlite3.connect(folder / name / f"{name}.db3")) as database, database:
            database.execute("UPDATE messages SET data = ?", (data,))
    (folder / "packed-file").mkdir()
    (folder / "packed-file/bag.db3.zstd").write_bytes(packed)
    for name, size in (("chunk", 300 << 20), ("lying-chunk", 1000)):
        chunk = struct.pack("<QQQII4sQ", 0, 0, size, 0, 4, b"zstd", len(packed)) + packed
        records = struct.pack("<BQ", 6, len(chunk)) + chunk + struct.pack("<BQ20x", 2, 20)
        (folder / name).mkdir()
        (folder / name / "bag.mcap").write_bytes(mcap.MAGIC + records + mcap.MAGIC)


@pytest.fixture(scope="module")
def answers(tmp_path_factory, request):
    if sys.platform != "linux":
        pytest.skip("needs Linux's limit on address space")
    folder = tmp_path_factory.mktemp("limits")
    write_texts(folder)
    write_bags(folder)

    def run(name, *options):
        return ["run", f"{folder}/{name}", "--out", f"{folder}/out", "--no-report", *options]

    commands = {name: run(name) for name in TOLD}
    commands["yaml"] = run("rows", "--config", f"{folder}/huge.yaml")
    commands["aliases"] = run("rows", "--config", f"{folder}/aliases.yaml")
    commands["zip"] = ["convert", "victoria-park", f"{folder}/park.zip", f"{folder}/out"]
    command = [sys.executable, "-c", CAPPED, json.dumps(commands)]
    output = subprocess.check_output(command, cwd=request.config.rootpath, text=True)
    assert not (folder / "out").exists()
    return dict(map(json.loads, output.splitlines()))


@pytest.mark.parametrize("name", TOLD)
def test_the_limit_is_named(answers, name):
    code, errors = answers[name]
    (line,) = errors.splitlines()
    assert code == 1
    assert TOLD[name] in line
