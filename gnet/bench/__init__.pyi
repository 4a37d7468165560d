from gnet.bench.api import run as run
from gnet.bench.plugins.conformance import check_model as check_model
from gnet.bench.plugins.models import make_model as make_model
from gnet.bench.protocol import Dataset as Dataset
from gnet.bench.protocol import Limits as Limits
from gnet.bench.protocol import Model as Model
from gnet.bench.protocol import Task as Task
from gnet.bench.results.reading import load_results as load_results
