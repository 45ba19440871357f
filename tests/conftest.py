import os

# The test processes fill the cores already, and the idle threads of a BLAS would spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests generate the coefficients that they check, and leave the user's cache alone.
os.environ["NRGKIT_CACHE"] = os.devnull
