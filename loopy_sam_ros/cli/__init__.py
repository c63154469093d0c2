"""The `loopy-sam` command."""
