"""The older name of `requests`."""

from requests import *  # noqa: F403  # type: ignore
