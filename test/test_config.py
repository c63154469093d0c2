from pathlib import Path

import pytest

from loopy_sam_ros.cli.commands.settings import reference_table
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError


def test_text_is_read_as_the_settings_type():
    changes = {"publish_tf": "No", "confirm_sightings": "3.0", "sensor_mount": "[1, 0, 0.5]"}
    config = Config().updated(changes | {"range_sigma": 1, "engine": "QR"})
    assert config == Config(
        publish_tf=False, confirm_sightings=3, sensor_mount=(1, 0, 0.5), range_sigma=1.0
    )


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("range_sigm", 1, "did you mean range_sigma"),
        ("range_sigma", "nan", "range_sigma is 'nan'; use a number from"),
        ("range_sigma", True, "use a number"),
        ("confirm_sightings", 2.5, "whole number"),
        ("sensor_mount", 3, "list of 3"),
        ("robust_loss", "tukey", "none or huber or cauchy"),
        ("minimum_diameter", 5, "below maximum_diameter"),
    ],
)
def test_a_bad_setting_is_named_with_its_fix(name, value, message):
    with pytest.raises(InputError, match=message):
        Config().updated({name: value})


def test_the_reference_page_is_up_to_date():
    page = Path(__file__).parents[1] / "docs" / "settings.md"
    assert page.read_text(encoding="utf-8").endswith(reference_table()), (
        "run scripts/write_params.py"
    )
