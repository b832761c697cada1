from typing import Any

import numpy as np
from numpy.typing import NDArray

def colour_columns(pattern: Any) -> NDArray[np.intp]: ...
