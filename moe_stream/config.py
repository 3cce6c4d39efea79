"""A TOML file of flags, which stand in for those that are not given. One file can serve several commands."""

import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from moe_stream.errors import UsageError
from moe_stream.keywords import IN_PYTHON, ONLY_FLAGS, flag_of, keyword_of
from moe_stream.text import printable, suggestion

_OPPOSITES = {"experts": "no_experts", "no_experts": "experts", "seen": "again", "again": "seen"}
"""Giving one overrules the other too."""

_MOST_BYTES = 1 << 20


@dataclass(frozen=True)
class Config:
    """`settings` go by keyword."""

    path: str
    settings: dict[str, Any]

    @classmethod
    def read(cls, path: str) -> "Config":
        config = cls(path, {})
        known = (IN_PYTHON | ONLY_FLAGS) - {"config"}
        for name, value in config._parsed().items():
            if (keyword := keyword_of(name)) not in known:
                spelled, flags = name.lstrip("-").replace("_", "-"), [flag_of(each).lstrip("-") for each in known]
                raise config.refusal(f"no command has the flag {spelled!r}.{suggestion(spelled, flags)}")
            if keyword in config.settings:
                raise config.refusal("a flag is set under two spellings. Keep one.")
            config.settings[keyword] = value
        return config

    def defaults(self, taken: Collection[str], given: Collection[str]) -> dict[str, Any]:
        """The settings for a command that takes these keywords, and was given those."""
        overruled = {*given, *(_OPPOSITES.get(keyword) for keyword in given)}
        return {key: value for key, value in self.settings.items() if key in taken and key not in overruled}

    def refusal(self, problem: str) -> UsageError:
        return UsageError(printable(f"--config {self.path}: {problem}"))

    def _parsed(self) -> dict[str, Any]:
        try:
            with open(self.path, "rb") as file:
                data = file.read(_MOST_BYTES + 1)
        except ValueError:
            raise self.refusal("it is no path. Check it.") from None
        except OSError as error:
            raise self.refusal(f"{error.strerror}. Check the path.") from None
        if len(data) > _MOST_BYTES:
            raise self.refusal("it is over 1 MiB. Name a TOML file of flags.")
        try:
            return tomllib.loads(data.decode("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise self.refusal(f'not valid TOML ({error}). Write a flag on each line, as in label = "gold".') from None
