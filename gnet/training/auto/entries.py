"""A candidate in the race, with its runs so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gnet.training.auto.runs import Order, Run
from gnet.training.candidates.base import Candidate


@dataclass(eq=False)
class Entry:
    candidate: Candidate
    seed: Sequence[int]
    floor: float
    """Equation (7) knows nothing of the error in fitted weights. Where they are many, or a grid
    leaves them open, its scale is dropped, and this constant takes half its place."""
    runs: list[Run] = field(default_factory=list)
    weeded: list[Run] = field(default_factory=list)
    """Runs that were so much worse than the others that they no longer count."""
    share: float = 0.0
    outrun: bool = False
    """Whether it left the race in its heats: far behind, or beaten by another rung."""
    problem: str = ""
    """Why it dropped out, if a solve failed."""
    rescaled: bool = False
    """Whether it only tries the inputs' other scaling, and so stays out of the model."""

    def orders(self, fold: int) -> list[Order]:
        seeds = ((*self.seed, fold, copy) for copy in range(self.candidate.copies))
        return [Order(self.candidate, seed, self.floor, fold, self.rescaled) for seed in seeds]

    def has(self, fold: int) -> bool:
        return any(run.fold == fold for run in self.runs)

    @property
    def layers(self) -> tuple[int, ...]:
        """As asked for, where the recipe says: a trainer may drop idle neurons."""
        own = self.runs[0].network.layers if self.runs else ()
        return getattr(self.candidate.recipe, "layers", own)

    @property
    def exact(self) -> bool:
        """Whether its trainer says that a search on all rows found no noise, and led its folds."""
        return any(getattr(run.trainer, "exact", False) for run in self.runs)

    def points(self, runs: Sequence[Run], n_rows: int) -> int:
        """What the networks of these runs keep in the model."""
        return self.candidate.rows(n_rows) * sum(run.width for run in runs)

    def has_room(self) -> bool:
        """Whether its networks all dropped several neurons, so that more would be idle too."""
        return all(run.network.layers[-1] < self.layers[-1] - 1 for run in self.runs)


def open_orders(entries: Sequence[Entry], folds: Sequence[int]) -> list[tuple[Entry, Order]]:
    """Those of these folds that each entry has yet to run."""
    pairs = ((entry, fold) for fold in folds for entry in entries if not entry.has(fold))
    return [(entry, order) for entry, fold in pairs for order in entry.orders(fold)]
