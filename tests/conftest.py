import os

# The test processes fill the cores already, and the idle threads of a BLAS would spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
