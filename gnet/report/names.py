"""What a report calls the models, and which models a user's names stand for."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from gnet.errors import unknown

_MODULE = re.compile(r"^[^:()]*\.py:|^\w+(\.\w+)*:(?=\w)")

DEFAULTS = ("gnet", "gnet-classifier")
"""A report without a focus pairs the other models with these."""


def short_names(models: Iterable[str]) -> dict[str, str]:
    """Drop the file or module from each model's name, unless two models would then share one."""
    shortened = {model: _MODULE.sub("", model) for model in models}
    counts = Counter(shortened.values())
    return {model: short if counts[short] == 1 else model for model, short in shortened.items()}


def models_called(names: Iterable[str], models: Collection[str]) -> list[str]:
    """Find the models that these names stand for, in their order.

    A name may be a model's full or short one. The name of a sweep stands for all its settings.
    """
    by_alias: dict[str, list[str]] = {}
    for model in sorted(models):
        spellings = {model, _MODULE.sub("", model)}
        for alias in spellings | {re.sub(r" ?\(.*", "", spelling) for spelling in spellings}:
            by_alias.setdefault(alias, []).append(model)
    found = []
    for name in [names] if isinstance(names, str) else names:
        if name not in by_alias:
            raise unknown("model", name, by_alias, "these results")
        found += by_alias[name]
    return list(dict.fromkeys(found))
