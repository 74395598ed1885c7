"""The driver's own C library, for the modules that declare its functions."""

import ctypes
import os

library = ctypes.PyDLL(os.path.join(os.path.dirname(__file__), "libpumice.so"))
