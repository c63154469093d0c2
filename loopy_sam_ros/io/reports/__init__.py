"""The result files of a run, and report.png."""
