"""Names for the types of arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
# A CasADi expression, or the plain number that may stand in its place.
Symbol: TypeAlias = Any
