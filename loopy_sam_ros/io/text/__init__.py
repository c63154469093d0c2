"""Text files: their encodings, tables, logs and settings."""
