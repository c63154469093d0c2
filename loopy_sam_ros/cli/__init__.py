"""The `loopy-sam` command: one module for each subcommand."""
