"""What a campaign is made with, and which of that may change later."""

import json
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

from moe_stream import keywords
from moe_stream.chunks.periods import Periods, periods_for
from moe_stream.chunks.settings import Settings, names_of
from moe_stream.errors import InputError, UsageError
from moe_stream.ids import written
from moe_stream.inference.options import Options, check_positive
from moe_stream.summaries.arrays import LARGEST
from moe_stream.text import listed

MOST_EXPERTS = 1_000
"""Each is a column in SQLite, which allows 2,000."""
CHANGEABLE = ("show", "instructions", "overlap", "width")


@dataclass(frozen=True)
class CampaignSettings:
    """The arguments of `Campaign`, checked. The file holds them as JSON under these names."""

    experts: tuple[str, ...] = ()
    id: tuple[str, ...] = ("id",)
    label: str = "label"
    show: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    weight: str | None = None
    time: str | None = None
    every: str | None = None
    timezone: str | None = None
    choices: tuple[tuple[str, float], ...] = ()
    """Each choice's word and number."""
    label_range: tuple[float, float] | None = None
    instructions: str = ""
    overlap: float = 0.0
    width: float | None = None
    seed: int = 0
    text_columns: tuple[str, ...] = ()
    """Every column that was ever in `show`. The file knows each by its place here."""

    @classmethod
    def new(cls, given: Mapping[str, Any]) -> "CampaignSettings":
        """`given` comes from `checked_arguments`."""
        settings = cls(**given, text_columns=given.get("show", ()))
        if settings.by and not settings.cluster:
            settings = replace(settings, cluster=tuple(n for n in settings.id if n not in settings.by) or settings.id)
        if periods := settings.periods:
            settings = replace(settings, every=periods.every, timezone=periods.timezone)
        if settings.choices:
            values = [number for _, number in settings.choices]
            if settings.label_range not in (None, ends := (min(values), max(values))):
                raise UsageError(f"The choices go from {ends[0]:g} to {ends[1]:g}, which is the range. Drop --range.")
            settings = replace(settings, label_range=ends)
        return settings._checked()

    def changed(self, given: Mapping[str, Any]) -> "CampaignSettings":
        """With any new experts and the settings that may change. Any other difference is refused."""
        for name, value in given.items():
            if name not in ("experts", *CHANGEABLE) and not _same(name, value, own := getattr(self, name)):
                flag = keywords.flag_of(name)
                made = f"without {flag}" if own in (None, ()) else f"with {flag} {_shown(name, own)}"
                raise InputError(
                    f"The campaign was made {made}, which cannot change to {_shown(name, value)}. "
                    "Leave the setting out, or start a new campaign."
                )
        return replace(
            self,
            experts=tuple(dict.fromkeys((*self.experts, *given.get("experts", ())))),
            text_columns=tuple(dict.fromkeys((*self.text_columns, *given.get("show", ())))),
            **{name: given[name] for name in CHANGEABLE if name in given},
        )._checked()

    def _checked(self) -> "CampaignSettings":
        self.of_state()  # It refuses a column that has two roles.
        if not self.id:
            raise UsageError("A campaign needs --id, to say which column identifies an item.")
        if len(self.experts) > MOST_EXPERTS:
            raise InputError(f"A campaign takes up to {MOST_EXPERTS:,} experts, not {len(self.experts):,}.")
        if verdicts := [name for name in self.show if name in (*self.experts, self.label)]:
            raise InputError(f"A labeler who sees {listed(verdicts)} tends to agree with it. Leave it out of --show.")
        if twice := [name for name in (*self.experts, self.weight) if name in (*self.item_key, *self.cluster)]:
            raise InputError(f"{listed(twice)} is named more than once among the columns. Give each column one role.")
        return self

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "CampaignSettings":
        return cls(**{name: _as_tuples(value) for name, value in record.items()})._checked()

    def of_state(self, *, with_rates: bool = False) -> Settings:
        """The settings of the campaign's state. `with_rates` gives its labels a column of probabilities."""
        rates = "label_probability"
        while rates in self.columns:
            rates += "_"
        settings = Settings.of(
            self.experts,
            label=self.label,
            id=self.id,
            cluster=self.cluster or None,
            weight=self.weight,
            label_probability=rates if with_rates else None,
        )
        return settings.grouped_by(self.by, self.time, self.periods) if self.by or self.time else settings

    @property
    def implied_options(self) -> dict[str, Any]:
        """What commands, reports and gates ask with. To stop at a width is to look many times."""
        options: dict[str, Any] = {"anytime": True} if self.width is not None else {}
        return options | ({"label_range": self.label_range} if self.label_range else {})

    @cached_property
    def periods(self) -> Periods | None:
        return periods_for(self.time, self.every, self.timezone)

    @cached_property
    def item_key(self) -> tuple[str, ...]:
        """An item is its id within its group."""
        return tuple(dict.fromkeys((*self.id, *self.by)))

    @cached_property
    def own_cluster(self) -> tuple[str, ...]:
        """The cluster's columns that are no part of the `item_key`, and so may come later."""
        return tuple(name for name in self.cluster if name not in self.item_key)

    @cached_property
    def own_show(self) -> tuple[str, ...]:
        """The same for the columns that a labeler reads."""
        return tuple(name for name in self.show if name not in self.item_key)

    @cached_property
    def plain_texts(self) -> tuple[str, ...]:
        """The columns that a labeler reads, and that have no other role."""
        return tuple(name for name in self.own_show if name not in (*self.own_cluster, *self.weights, *self.times))

    @cached_property
    def item_columns(self) -> tuple[str, ...]:
        """The columns that say something about an item, apart from its key and its label."""
        return tuple(dict.fromkeys((*self.own_show, *self.own_cluster, *self.times, *self.weights, *self.experts)))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return (*self.item_key, *self.item_columns, self.label)

    @property
    def weights(self) -> tuple[str, ...]:
        return () if self.weight is None else (self.weight,)

    @property
    def times(self) -> tuple[str, ...]:
        return () if self.time is None else (self.time,)


SETTINGS = tuple(field.name for field in fields(CampaignSettings))


def checked_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are not None, each in the form in which `CampaignSettings` holds it."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in given.keys() & {"id", "show", "by", "cluster"}:
        given[name] = tuple(dict.fromkeys(names_of(name, given[name])))
    for name in given.keys() & {"label", "weight", "time", "instructions"}:
        if not isinstance(given[name], str):
            raise keywords.malformed(name, "text", given[name])
    if "experts" in given:
        experts = given["experts"]
        is_count = isinstance(experts, numbers.Integral)
        given["experts"] = Settings.of(experts).schema.experts if is_count else names_of("experts", experts)
    periods = Periods.of(given.get("every"), given.get("timezone"))
    if "timezone" in given:
        given["timezone"] = periods.timezone
    if "choices" in given:
        given["choices"] = _choices(given["choices"])
    if "label_range" in given:
        given["label_range"] = Options(label_range=given["label_range"]).label_range
    if "overlap" in given:
        if not isinstance(given["overlap"], numbers.Real) or not 0 <= float(given["overlap"]) <= 1:
            raise keywords.malformed("overlap", "a share from 0 to 1", given["overlap"])
        given["overlap"] = float(given["overlap"])
    if "width" in given:
        check_positive("width", given["width"])
        given["width"] = float(given["width"])
    if "seed" in given:
        given["seed"] = keywords.whole_number("seed", given["seed"], 0, 2**63)
    return given


def _choices(given: Any) -> tuple[tuple[str, float], ...]:
    expected = "two or more different numbers, or words with their numbers"
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise keywords.malformed("choices", expected, given)
    pairs = list(given.items()) if isinstance(given, Mapping) else [(None, number) for number in given]
    if not all(isinstance(number, numbers.Real) and abs(float(number)) <= LARGEST for _, number in pairs):
        raise keywords.malformed("choices", expected, given)
    choices = tuple((written(float(n) if word is None else word) or "", float(n)) for word, n in pairs)
    words = {word for word, _ in choices if word}
    if len(words) < len(choices) or len({number for _, number in choices}) < 2:
        raise keywords.malformed("choices", expected, given)
    return choices


def _same(name: str, given: Any, own: Any) -> bool:
    return bool(set(given) == set(own) if name == "choices" else given == own)


def _shown(name: str, value: Any) -> str:
    if name == "choices":
        return listed(word if word == written(number) else f"{word}={number:g}" for word, number in value)
    return (listed(value) or "none") if isinstance(value, tuple) else repr(value)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
