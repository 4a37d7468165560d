"""The default's candidates. scripts/study_portfolio.py measures what each row is worth."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from gnet.engine.kernels import KERNELS
from gnet.engine.posterior import MAX_RANK, MEAN_RANK
from gnet.errors import unknown
from gnet.portfolio.selection import Contender
from gnet.trainers import Deep, Spline, Tied, Trainer

TRANSFORMS = ("likeliest", "other inputs", "plain")


class Conditioning(NamedTuple):
    """How a candidate's networks become Gaussian processes."""

    rank: int = MAX_RANK
    """The most pivots for the variance."""
    even: float = 0.5
    """The share of the variance that is constant. Equation (7) knows nothing of the error in
    fitted weights, which matters where those are many."""
    most_rows: float = inf
    single: bool = False
    """Whether all folds aim at the same network, so that the model needs only one."""
    least_noise: float = 0.0
    """Over the neurons' variance, where rounding does not call for more."""
    slack: float = 1e-5
    """The residual that a solve may leave, as a share of the noise's std."""


NAMED = Conditioning(even=0.0, least_noise=1e-10, slack=0.0)
WIDE = Conditioning(even=0.0, most_rows=Tied.most_rows, single=True)
ROUGH = Conditioning(rank=MEAN_RANK)


@dataclass(frozen=True)
class Candidate:
    """One row of a portfolio.

    Parameters
    ----------
    name : str
    trainer : Trainer
        One of `gnet.trainers` with its settings, or any object with their method `train`.
    transform : {"likeliest", "other inputs", "plain"}
        The link and input scaling that a tied layer finds likeliest; that link with the inputs
        plain if they were scaled, and scaled if not; or neither.
    rows, rows_an_input : (float, float)
        The least and the most that it suits.
    levels : int
        On a factorial design, the fewest levels that its finest input must have.
    finest : float
        It is passed over once an earlier row's held-out NRMSE is below this.
    after : str
        It is passed over unless the earlier row of this name has a share in the stack.
    conditioning : Conditioning
    """

    name: str
    trainer: Trainer
    transform: str = "likeliest"
    rows: tuple[float, float] = (0, inf)
    rows_an_input: tuple[float, float] = (0, inf)
    levels: int = 8
    finest: float = 0.0
    after: str = ""
    conditioning: Conditioning = Conditioning()  # noqa: RUF009  A tuple.

    def __post_init__(self) -> None:
        if self.transform not in TRANSFORMS:
            raise unknown("transform", self.transform, TRANSFORMS)

    def suits(self, n: int, p: int, levels: float = inf) -> bool:
        ranges = (self.rows, n), (self.rows_an_input, n / p)
        return levels >= self.levels and all(low <= size <= high for (low, high), size in ranges)

    def contender(self, transform: str, enough: float = 0.0) -> Contender:
        """`enough` is an NRMSE at which no more candidates are wanted."""
        finest, single = max(self.finest, enough), self.conditioning.single
        return Contender(self.name, transform, finest, self.after, single)


_FREE = Spline((10,), KERNELS["matern152"], least_gain=0.03, components=25, most_rows=200_000)
_CAUTIOUS = Deep(inverse_ranges=(0.7, 0.5), steps=2000, rate=0.02, shrinkage=0.4, dropout=0.1)
_FINE = Deep((64, 24), n_knots=32, inverse_ranges=(3.0, 1.2), steps=12_000)
_LARGE = Deep((128, 48), inverse_ranges=(0.7, 0.5), steps=16_000, batch=128)

# fmt: off
DEFAULT = (
    Candidate("tied", Tied(), levels=0, conditioning=WIDE),
    Candidate("sparse tied", Tied(sparse=True), rows_an_input=(0, 5), conditioning=WIDE),
    Candidate("free", _FREE, rows_an_input=(1, inf), finest=0.01),
    Candidate("rescaled free", _FREE, "other inputs", rows_an_input=(1, inf), finest=0.03),
    Candidate("cautious deep", _CAUTIOUS, rows=(0, 10_000), finest=0.03, conditioning=ROUGH),
    Candidate("deep", Deep(steps=3000), rows=(200, inf), finest=0.03, conditioning=ROUGH),
    Candidate("fine deep", _FINE, rows=(500, inf), finest=0.03, after="deep", conditioning=ROUGH),
    Candidate("large deep", _LARGE, rows=(10_000, inf), after="fine deep", conditioning=ROUGH),
)
# fmt: on
