"""A pickle names the module that defined a function, so those that version 0.1 defined elsewhere answer there too."""

import sys
from collections.abc import Callable
from types import ModuleType

from .._engine.classical import wigner_grid
from .._engine.inputs import analytic_signal
from .._engine.memory import set_memory_limit
from . import synthesis, wigner
from .ambiguity import ambiguity, ambiguity_grid
from .reconstruction import reconstruct

_HOMES: dict[str, list[Callable[..., object]]] = {
    f"{__package__}.classical": [wigner_grid],
    f"{__package__}.inputs": [analytic_signal],
    f"{__package__}.memory": [set_memory_limit],
    synthesis.__name__: [reconstruct],
    wigner.__name__: [ambiguity, ambiguity_grid],
}

for _name, _functions in _HOMES.items():
    _module = sys.modules.setdefault(_name, ModuleType(_name))
    vars(_module).update({function.__name__: function for function in _functions})
