"""The back end for one process: scikit-fem, SciPy and PyAMG."""
