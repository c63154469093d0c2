"""What comes in: one module for each kind of reading, and the repair of clocks and frames."""
