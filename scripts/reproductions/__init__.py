"""A module for each source. Its `run(args)` yields paragraphs and tables in Markdown."""
