"""The roles that a column can have, each stated once. It imports no NumPy, so that `--help` can read it."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from moe_stream.chunks.periods import Periods
from moe_stream.errors import InputError
from moe_stream.ids import canonical_id, old_id, written
from moe_stream.predictors import StoredNames, factors_of
from moe_stream.text import listed

DESIGN = ("weight", "label_probability", "cluster")
"""The roles that say how the rows were drawn."""


@dataclass(frozen=True)
class Role:
    """`name` is the keyword and the field of `Schema`. A column is a `key` if it is matched as text, else a number."""

    name: str
    noun: str
    help: str
    many: bool
    key: bool

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def _role(noun: str, help: str, *, many: bool = False, key: bool = False) -> Any:
    return field(default=() if many else None, metadata={"noun": noun, "help": help, "many": many, "key": key})


@dataclass(frozen=True)
class Schema:
    """The columns of each role.

    >>> schema = Schema("gold", experts=("gpt",), covariates=("length",), id=("item",))
    >>> schema.names, schema.role_of("gpt").flag
    (('gpt', 'length', 'gold', 'item'), '--experts')
    """

    label: str | None = _role("the label", "The true label; blank where a row is unlabeled.")
    experts: tuple[str, ...] = _role(
        "an expert", "The judges' or other models' scores. Patterns such as 'pred_*' work.", many=True
    )
    covariates: tuple[str, ...] = _role("a covariate", "What a regression regresses on; a:b is a product.", many=True)
    id: tuple[str, ...] = _role(
        "the id", "What identifies a row, for --join and for corrected labels.", many=True, key=True
    )
    by: tuple[str, ...] = _role("the group", "Keep one estimate for each group.", many=True, key=True)
    time: str | None = _role("the time", "Each row's time. Keep one estimate for each period of --every.", key=True)
    weight: str | None = _role("the weight", "Each row's weight in the target, such as its traffic.")
    label_probability: str | None = _role(
        "the label's probability", "The chance with which a row was picked for labeling; needed on labeled rows."
    )
    cluster: tuple[str, ...] = _role(
        "the cluster",
        "Rows with one value here are not independent: answers to one prompt, epochs, one user.",
        many=True,
        key=True,
    )
    categorical: tuple[str, ...] = _role(
        "a category",
        "Covariates or judges that are categories. Their levels are sorted, and the first is the base.",
        many=True,
        key=True,
    )
    levels: tuple[tuple[Hashable, ...], ...] = ()
    """Those of each of `categorical`, once they are known."""
    periods: Periods | None = None
    """Those into which the `time` is cut."""
    products: tuple[str, ...] = ()
    """The covariates that are known to be no column, so that a table is asked for their factors."""
    old_keys: bool = field(default=False, compare=False)
    """Whether keys keep the digits that they come with; see `chunks.old_keys`."""

    @property
    def spelling(self) -> Callable[[object], str | None]:
        """Gives the text by which a key is hashed."""
        return old_id if self.old_keys else canonical_id

    def columns(self, role: Role) -> tuple[str, ...]:
        named = getattr(self, role.name)
        return named if role.many else () if named is None else (named,)

    def role_of(self, column: str) -> Role:
        """The first, for a column that has two."""
        return next(role for role in ROLES if column in self.columns(role))

    @cached_property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """Each category's levels, as text."""
        named = zip(self.categorical, self.levels, strict=False)
        return {name: tuple(written(level) or "" for level in levels) for name, levels in named}

    @cached_property
    def matched(self) -> "Schema":
        """With the one spelling of each level, by which two states know each other's columns."""
        return (
            replace(self, levels=tuple(tuple(map(self.spelling, own)) for own in self.levels)) if self.levels else self
        )

    @cached_property
    def stored_covariates(self) -> StoredNames:
        return StoredNames.of(self.covariates, self.categories, products=True)

    @cached_property
    def stored_experts(self) -> StoredNames:
        return StoredNames.of(self.experts, self.categories, products=False)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns of a stored row, in their order, less the label."""
        return self.stored_covariates + self.stored_experts

    @cached_property
    def expands(self) -> bool:
        """Whether a stored column may be other than a table's."""
        return bool(self.categorical) or any(len(factors_of(name)) > 1 for name in self.covariates)

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """The table's columns that the covariates are made of."""
        each = (factors_of(name) if name in self.products else (name,) for name in self.covariates)
        return tuple(dict.fromkeys(factor for factors in each for factor in factors))

    def reading(self, is_column: Callable[[str], bool]) -> "Schema":
        """With the `products` of tables that have these columns. One with a category is a product in any table."""
        named = {name: factors_of(name) for name in self.covariates if name not in self.categorical}
        products = tuple(
            name
            for name, factors in named.items()
            if len(factors) > 1 and (not is_column(name) or not set(factors).isdisjoint(self.categorical))
        )
        for name in products:
            self.check_product(name)
        return replace(self, products=products)

    def check_product(self, name: str) -> None:
        if self.label in factors_of(name):
            raise InputError(f"{name!r} is a product with the label, which most rows lack. Leave it out.")

    def narrowed(self, experts: tuple[str, ...], covariates: tuple[str, ...]) -> "Schema":
        """With some of its experts and covariates, and the categories that those use."""
        self.stored_covariates.meant_by(covariates)  # It refuses a product that needs a covariate which is left out.
        chosen = replace(self, experts=experts, covariates=covariates)
        kept = {n: own for n, own in zip(self.categorical, self.levels, strict=True) if n in experts + chosen.factors}
        return replace(chosen, categorical=tuple(kept), levels=tuple(kept.values()))

    @cached_property
    def features(self) -> tuple[str, ...]:
        """The numbers that a row has whether or not it is labeled. Saved checksums depend on this order."""
        return tuple(name for name in dict.fromkeys(self.experts + self.factors) if name not in self.categorical)

    @cached_property
    def labeling(self) -> tuple[str, ...]:
        """The numbers that come with a label, and may come later than the row."""
        names = (self.label, self.label_probability)
        return tuple(name for name in names if name and name not in (*self.features, self.weight))

    @cached_property
    def numbers(self) -> tuple[str, ...]:
        """The columns that are read as numbers."""
        others = (name for role in ROLES if not role.key and not role.many for name in self.columns(role))
        return tuple(dict.fromkeys((*self.features, *others)))

    @cached_property
    def fixed(self) -> tuple[str, ...]:
        """The numbers that a row keeps once it is fed."""
        return tuple(name for name in self.numbers if name not in self.labeling)

    @cached_property
    def checked(self) -> tuple[str, ...]:
        """The stored numbers by which a row with a known id is known again."""
        return tuple(dict.fromkeys((*self.matched.inputs, *filter(None, [self.weight]))))

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The columns that are matched as text."""
        return tuple(dict.fromkeys(name for role in ROLES if role.key for name in self.columns(role)))

    @cached_property
    def group_key(self) -> tuple[str, ...]:
        """The columns of a group's key. A period is its last part."""
        return self.by if self.time is None else (*self.by, self.time)

    @cached_property
    def item_key(self) -> tuple[str, ...]:
        """What makes two rows the same item. One id may occur in several groups."""
        return tuple(dict.fromkeys((*self.id, *self.group_key)))

    @cached_property
    def identity(self) -> tuple[str, ...]:
        """The `item_key`, in an order that does not depend on that of the groups."""
        return tuple(dict.fromkeys((*self.id, *sorted(self.by), *self.group_key[len(self.by) :])))

    @cached_property
    def design_roles(self) -> tuple[Role, ...]:
        """The roles in use that say how the rows were drawn, in the order of a stored row's design columns."""
        return tuple(role for role in ROLES if role.name in DESIGN and self.columns(role))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every column in use, once."""
        return tuple(dict.fromkeys((*self.numbers, *self.keys)))

    def check(self) -> None:
        """A covariate may also be a key, and any column but the label may say how the rows were drawn."""
        if "intercept" in self.covariates + self.experts:
            raise InputError("The name 'intercept' is reserved: regressions add that column themselves. Rename yours.")
        uses = Counter([*self.covariates, *self.experts, self.label])
        uses.update(name for name in self.id if name not in self.covariates)
        uses.update(name for role in self.design_roles for name in self.columns(role) if name == self.label)
        twice = [name for name, count in (uses | Counter([*self.inputs, self.label])).items() if count > 1]
        twice += [name for name in self.categorical if name in (self.label, self.weight, self.label_probability)]
        if self.time is not None and self.time in replace(self, time=None).names:
            raise InputError(
                f"{self.time!r} is the time, which stands for its period, and so can have no other role. "
                "Copy the column under another name."
            )
        if twice:
            raise InputError(f"{listed(twice)} is named more than once among the columns. Give each column one role.")
        if unused := [name for name in self.categorical if name not in self.experts + self.factors]:
            raise InputError(
                f"The category {listed(unused)} is neither a covariate nor an expert, so it would have no effect. "
                "Name it among those too (--covariates, --experts), or leave it out."
            )


ROLES = tuple(Role(spec.name, **spec.metadata) for spec in fields(Schema) if spec.metadata)
