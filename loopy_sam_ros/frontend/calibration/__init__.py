"""Self-calibration of biases and noise levels."""
