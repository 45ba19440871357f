__version__ = "0.7.0"
# The last release that corrected the PSFs or the DMFT loop. Work that it or any later release has saved is continued.
# The finer runs for real frequencies have settings, and so fingerprints, of their own.
NUMBERS_SINCE = "0.1.0"
