"""What the package declares. scripts/check-install builds and runs it by every route."""

import ast
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from xml.etree import ElementTree as ET

import pytest
import yaml

import loopy_sam_ros
from loopy_sam_ros.config import SETTINGS, Config

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "loopy_sam_ros"
MANIFEST = ET.parse(ROOT / "package.xml").getroot()
PIP_ONLY = {"rosbags", "matplotlib", "tqdm", "laspy"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def test_the_versions_agree():
    assert MANIFEST.findtext("version") == loopy_sam_ros.__version__


def test_every_import_has_a_rosdep_key():
    keys = [entry.text for entry in MANIFEST.iter("exec_depend")]
    declared = {key.removeprefix("python3-").removesuffix("_py") for key in keys}
    sources = [*PACKAGE.rglob("*.py"), *ROOT.glob("launch/*.py")]
    imported = {name for path in sources for name in imported_by(path)}
    assert imported - sys.stdlib_module_names - declared - PIP_ONLY == {"loopy_sam_ros"}


def test_the_node_loads_without_the_pip_only_libraries():
    pytest.importorskip("rclpy")
    hide = f"import sys; sys.modules.update(dict.fromkeys({sorted(PIP_ONLY)}))"
    subprocess.run(
        [sys.executable, "-c", f"{hide}; import loopy_sam_ros.ros.node.lifecycle"], check=True
    )


def test_the_parameter_file_holds_every_default():
    text = (ROOT / "config" / "loopy_sam.yaml").read_text(encoding="utf-8")
    values = yaml.safe_load(text)["/**"]["ros__parameters"]
    fix = "run scripts/write_params.py"
    assert values.keys() == {name for name, s in SETTINGS.items() if s.group != "Bags"}, fix
    assert Config().updated(values) == Config(), fix


def test_the_source_distribution_can_be_built_from(tmp_path):
    copy = tmp_path / "source"
    generated = shutil.ignore_patterns(".*", "build", "install", "log", "out", "*.egg-info", "*.so")
    shutil.copytree(ROOT, copy, ignore=generated)
    subprocess.run([sys.executable, "setup.py", "-q", "sdist"], cwd=copy, check=True)
    (archive,) = copy.glob("dist/*.tar.gz")
    with tarfile.open(archive) as tar:
        packed = {name.partition("/")[2] for name in tar.getnames()}
    patterns = ["loopy_sam_ros/**/*.p[xy]*", "launch/*.py", "config/*", "rviz/*", "resource/*"]
    needed = {path for pattern in patterns for path in copy.glob(pattern) if path.suffix != ".pyc"}
    assert {path.relative_to(copy).as_posix() for path in needed} | {"package.xml"} <= packed
