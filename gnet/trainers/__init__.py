"""Rows in, a network out. A trainer knows nothing of the others, or of the selection."""

from gnet.trainers.adam import Adam
from gnet.trainers.base import Monitor, Rows, Trained, Trainer
from gnet.trainers.spline.trainer import Spline
from gnet.trainers.tied.trainer import Tied
from gnet.trainers.two_layer.deep import Deep
from gnet.trainers.two_layer.smooth import Smooth

__all__ = ["Adam", "Deep", "Monitor", "Rows", "Smooth", "Spline", "Tied", "Trained", "Trainer"]
