from gnet.estimator import GNetRegressor as GNetRegressor
from gnet.estimator import load as load

__version__: str
