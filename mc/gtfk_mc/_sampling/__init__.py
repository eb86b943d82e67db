"""The normal numbers that drive paths, and the tape that replays kernel calls."""
