"""Rows in, a network out. A trainer knows nothing of the others, or of the selection."""

from gnet.trainers.adam import Adam
from gnet.trainers.base import Monitor, Rows, Trained, Trainer
from gnet.trainers.spline.trainer import Spline
from gnet.trainers.tied.trainer import Tied
from gnet.trainers.two_layer.deep import Deep

__all__ = ["Adam", "Deep", "Monitor", "Rows", "Spline", "Tied", "Trained", "Trainer"]
