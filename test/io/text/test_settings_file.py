import re

import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.settings_file import load_config

FLAT = "range_sigma: 1e-1\nsensor_mount: [1, 0, 0.5]\npublish_tf: no\nodom_frame:\n"
BLOCK = "  ros__parameters:\n    use_sim_time: true\n" + re.sub("(?m)^(?=.)", "    ", FLAT)


@pytest.mark.parametrize(
    "text",
    [
        FLAT,
        "/**:\n" + BLOCK,
        "my_mapper:\n" + BLOCK,
        "robot1:\n loopy_sam:\n" + BLOCK + "amcl:\n  ros__parameters: {alpha1: 0.2}\n",
        "loopy_sam:\n" + BLOCK + "/**:\n  ros__parameters: {range_sigma: 5}\n",
    ],
)
def test_flat_and_ros_layouts(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    expected = Config(range_sigma=0.1, sensor_mount=(1, 0, 0.5), publish_tf=False)
    assert load_config(tmp_path / "a.yaml") == expected
    assert load_config(tmp_path / "a.yaml", ["range_sigma=0.4"]).range_sigma == 0.4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("engine: qr\nrange_sgma: 1", "line 2: unknown setting 'range_sgma'; did you mean"),
        ("engine: qr\nrange_sigma: -1", "line 2: setting range_sigma is '-1'"),
        ("engine: qr\nengine: qr", "line 2: engine is given twice"),
        ("engine: qr\n\tmap_frame: a", "line 2: not valid YAML"),
        ("/**:\n  range_sigma: 1", "line 2: range_sigma is outside ros__parameters"),
        ("- range_sigma", "line 1: expected settings"),
        ("a:\n" + BLOCK + "b:\n" + BLOCK, "settings for a, b"),
        ("map_frame: forêt", "save the file as UTF-8"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text, "cp1252")
    with pytest.raises(InputError, match=r"a\.yaml.*" + re.escape(message)):
        load_config(tmp_path / "a.yaml")


def test_no_break_spaces_from_a_web_page(tmp_path):
    text = "/**:\n  ros__parameters:\n    range_sigma: 0.5\n".replace(" ", "\u00a0")
    (tmp_path / "pasted.yaml").write_text(text, "utf-8")
    assert load_config(tmp_path / "pasted.yaml").range_sigma == 0.5
