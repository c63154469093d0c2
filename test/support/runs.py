"""Running SlamCore on readings in memory. The benchmarks score with the same code."""

from loopy_sam_ros.sim.scoring import Run, run

__all__ = ["Run", "run"]
