"""Measures yore against other file systems. Run `python3 -m bench --help`."""
