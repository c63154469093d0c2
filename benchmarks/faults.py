"""Each laser, odometry and GPS fault on Victoria Park, beside the clean run, as a Markdown table.

python benchmarks/faults.py DATA [--only NAME...] [--engine ENGINE]

DATA holds the folder victoria_park. GPS is fused only for the GPS faults and their clean run.
The exit code is 1 if a fault costs more than 0.15 m of RMSE.
"""

import argparse
import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
from accuracy import ANTENNA, heading, load_victoria, row

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.victoria_park import ORIGIN
from loopy_sam_ros.sim import faults
from loopy_sam_ros.sim.scoring import run

TOLERANCE_M = 0.15
WITHOUT_GPS = {
    "upside-down": faults.laser_upside_down,
    "turned": faults.laser_turned,
    "clockwise": faults.laser_clockwise,
    "zero-to-2pi": faults.laser_from_zero,
    "varying-beams": faults.varying_beams,
    "cut-off-scans": faults.cut_off_scans,
    "no-return-nan": partial(faults.no_return_as, value=math.nan),
    "no-return-minus-inf": partial(faults.no_return_as, value=-math.inf),
    "no-return-zero": partial(faults.no_return_as, value=0.0),
    "lost-beams": faults.lost_beams,
    "odometry-reset": partial(faults.odometry_reset, stamp=750.0),
    "odometry-gap": partial(faults.odometry_gap, start=750.0, seconds=3.0),
    "odometry-as-tf": faults.odometry_as_tf,
}
WITH_GPS = {
    "no-fix": partial(faults.spoilt_fixes, share=0.2, has_fix=False, latitude=-33.89),
    "nan-position": partial(faults.spoilt_fixes, share=0.2, latitude=math.nan, longitude=math.nan),
    "zero-position": partial(faults.spoilt_fixes, share=0.2, latitude=0.0, longitude=0.0),
    "zero-covariance": partial(faults.spoilt_fixes, covariance=np.zeros((2, 2))),
    "nan-altitude": partial(faults.spoilt_fixes, share=0.5, altitude=math.nan),
    "utm-border": partial(faults.moved_on_earth, source=ORIGIN, target=(47.0, 12.0)),
    "equator": partial(faults.moved_on_earth, source=ORIGIN, target=(0.0, 32.5)),
    "date-line": partial(faults.moved_on_earth, source=ORIGIN, target=(-16.8, 180.0)),
}


def compare(data: Path, names: list[str], config: Config) -> bool:
    """True if every fault is within the tolerance."""
    readings, stamps, reference = load_victoria(data)
    groups = (
        ("clean", WITHOUT_GPS, list(faults.without_fixes(readings))),
        ("clean, with GPS", WITH_GPS, list(faults.spoilt_fixes(readings, altitude=30.0))),
    )

    def measure(given: object) -> tuple[float, int, str]:
        result = run(given, config)
        dropped = ", ".join(f"{n} {reason}" for reason, n in result.slam.dropped.items())
        rmse = result.score(stamps, reference, lever=ANTENNA).rmse
        return rmse, len(result.slam.landmarks().ids), dropped

    heading("fault", "RMSE (m)", "over the clean run (m)", "landmarks", "dropped")
    passed = True
    for title, group, clean in groups:
        if chosen := [name for name in group if name in names]:
            baseline, *facts = measure(clean)
            row(title, baseline, "", *facts)
            for name in chosen:
                rmse, *facts = measure(group[name](clean))
                row(name, rmse, f"{rmse - baseline:+.3f}", *facts)
                passed &= abs(rmse - baseline) <= TOLERANCE_M
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    names = [*WITHOUT_GPS, *WITH_GPS]
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument("--engine", choices=SETTINGS["engine"].choices, default="qr")
    args = parser.parse_args()
    try:
        if not compare(args.data, args.only, Config(engine=args.engine)):
            sys.exit(f"a fault changes the RMSE by more than {TOLERANCE_M} m")
    except (InputError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
