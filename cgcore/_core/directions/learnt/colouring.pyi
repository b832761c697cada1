import numpy as np
from numpy.typing import NDArray

def colour_greedily(indptr: NDArray[np.intp], indices: NDArray[np.intp], seconds: float = ...) -> NDArray[np.intp]: ...
