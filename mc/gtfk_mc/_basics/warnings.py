"""Warnings about results that are as defined, but may well not be what the user is after."""

import logging


def warn(message: str) -> None:
    logging.getLogger("gtfk").warning("gtfk: %s.", message)
