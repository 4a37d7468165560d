"""The default's candidates. scripts/wide_study measures what each is worth."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from gnet.engine.kernels import KERNELS
from gnet.engine.posterior import MAX_RANK, MEAN_RANK
from gnet.errors import unknown
from gnet.portfolio.selection import Contender
from gnet.trainers import Deep, Smooth, Spline, Tied, Trainer

TRANSFORMS = ("likeliest", "other inputs", "warped", "plain")


class Conditioning(NamedTuple):
    """How a candidate's networks become Gaussian processes."""

    rank: int = MAX_RANK
    """The most pivots for the variance."""
    even: float = 0.5
    """The share of the variance that is constant. Equation (7) knows nothing of the error in
    fitted weights, which matters where those are many."""
    most_rows: float = inf
    """The most rows that a network is conditioned on."""
    single: bool = False
    """Whether all folds aim at the same network, so that the model needs only one."""
    least_noise: float = 0.0
    """The least noise variance, over the neurons' variance. Rounding may call for more."""
    slack: float = 1e-5
    """The residual that a solve may leave, as a share of the noise's std."""


NAMED = Conditioning(even=0.0, least_noise=1e-10, slack=0.0)
WIDE = Conditioning(even=0.0, most_rows=Tied.most_rows, single=True)
ROUGH = Conditioning(rank=MEAN_RANK)


@dataclass(frozen=True)
class Candidate:
    """A kind of network that the default GNet may try, and the data that it suits.

    Parameters
    ----------
    name : str
        The name by which `choice_` and `candidates_` show it.
    trainer : Trainer
        One of `gnet.trainers` with its settings, or any object with their method `train`.
    transform : {"likeliest", "other inputs", "warped", "plain"}, default="likeliest"
        What it takes from a first, rough fit. "likeliest" takes all: the warps of the inputs, the
        linear trend, any link, and unequal noise. "other inputs" leaves out the warps. "warped"
        takes the warps, the trend and a link on y. "plain" takes nothing, and only standardises.
    rows : tuple of (float, float), default=(0, inf)
        The fewest and the most training rows that it suits.
    rows_an_input : tuple of (float, float), default=(0, inf)
        The same for the number of rows divided by the number of inputs.
    levels : int, default=8
        On a factorial design it is tried only if some input has at least this many levels.
    finest : float, default=0.0
        It is passed over once an earlier candidate's held-out NRMSE is below this.
    after : str, optional
        It is passed over unless the earlier candidate of this name has a share in the stack.
    conditioning : gnet.portfolio.table.Conditioning, optional
        How its networks are conditioned on the rows. The default suits any network.

    Examples
    --------
    >>> from gnet import GNetRegressor
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Deep, Spline
    >>> wide = Candidate("wide", Deep((64, 16)), rows=(1000, float("inf")))
    >>> model = GNetRegressor(portfolio=["tied", Candidate("three", Spline((3,))), wide])
    """

    name: str
    trainer: Trainer
    transform: str = "likeliest"
    rows: tuple[float, float] = (0, inf)
    rows_an_input: tuple[float, float] = (0, inf)
    levels: int = 8
    finest: float = 0.0
    after: str = ""
    conditioning: Conditioning = field(default_factory=Conditioning)

    def __post_init__(self) -> None:
        if self.transform not in TRANSFORMS:
            raise unknown("transform", self.transform, TRANSFORMS)

    def suits(self, n: int, p: int, levels: float = inf) -> bool:
        """Say whether it is tried on n rows of p inputs, whose finest has this many levels."""
        suits_rows = self.rows[0] <= n <= self.rows[1]
        suits_inputs = self.rows_an_input[0] <= n / p <= self.rows_an_input[1]
        return suits_rows and suits_inputs and levels >= self.levels

    def contender(self, link: str, good_enough: float = 0.0) -> Contender:
        """Describe it to the selection. At the NRMSE `good_enough`, no candidate is needed."""
        finest = max(self.finest, good_enough)
        return Contender(self.name, link, finest, self.after, self.conditioning.single)


_FREE = Spline((10,), KERNELS["matern152"], least_gain=0.03, components=25, most_rows=200_000)
_CAUTIOUS = Deep(inverse_ranges=(0.7, 0.5), steps=2000, rate=0.02, shrinkage=0.4, dropout=0.1)
_SPARSE = replace(_CAUTIOUS, layers=(64, 16), n_knots=24, inverse_ranges=(2.0, 0.5), dropout=0.3)
_FINE = Deep((64, 24), n_knots=32, inverse_ranges=(3.0, 1.2), steps=12_000)
_LARGE = Deep((128, 48), inverse_ranges=(0.7, 0.5), steps=16_000, batch=128)

# fmt: off
DEFAULT = (
    Candidate("tied", Tied(), "other inputs", levels=0, conditioning=WIDE),
    Candidate("polynomial", Tied(polynomial=True), "plain", finest=2e-4, conditioning=WIDE),
    Candidate("sparse tied", Tied(sparse=True), "other inputs", rows_an_input=(0, 5),
              conditioning=WIDE),
    Candidate("free", _FREE, rows_an_input=(1, inf), finest=0.01),
    Candidate("rescaled free", _FREE, "other inputs", rows=(200, inf), finest=0.03, after="free"),
    Candidate("smooth", Smooth(), "plain", rows=(0, 1000), rows_an_input=(12, inf), finest=0.003),
    Candidate("cautious deep", _CAUTIOUS, "warped", rows=(0, 10_000), finest=0.03,
              conditioning=ROUGH),
    Candidate("deep", Deep(steps=3000), "warped", rows=(200, inf), finest=0.03, conditioning=ROUGH),
    Candidate("fine deep", _FINE, "warped", rows=(500, inf), finest=0.03, after="deep",
              conditioning=ROUGH),
    Candidate("large deep", _LARGE, "warped", rows=(10_000, inf), after="fine deep",
              conditioning=ROUGH),
)
FOR_CLASSES = (
    Candidate("free", _FREE, rows_an_input=(1, inf), conditioning=ROUGH),
    Candidate("sparse deep", _SPARSE, conditioning=ROUGH),
    Candidate("cautious deep", _CAUTIOUS, rows=(0, 10_000), conditioning=ROUGH),
    Candidate("deep", Deep(steps=3000), rows=(200, inf), conditioning=ROUGH),
    Candidate("fine deep", _FINE, rows=(1000, inf), after="deep", conditioning=ROUGH),
)
# fmt: on
