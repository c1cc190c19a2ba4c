"""The import paths that stored pickles name, for objects that have since moved.

A pickle finds a class or a function by its module and its name. When such a module goes, add a
line here for each object in it that a user can pickle. Never remove a line.
"""

import sys
from types import ModuleType

from ._advice.arguments import UnknownArgumentError
from ._calibration.levels import required_sample_size
from ._results.results import ConformalResults

_MOVED = {
    "confpredict._ranks:required_sample_size": required_sample_size,
    "confpredict._results:ConformalResults": ConformalResults,
    "confpredict._habits:UnknownArgumentError": UnknownArgumentError,
    "confpredict._results.predictions:Predictions": ConformalResults,
}

for path, moved in _MOVED.items():
    module, name = path.split(":")
    setattr(sys.modules.setdefault(module, ModuleType(module)), name, moved)
