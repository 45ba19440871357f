__version__ = "0.2.0"
# The last release that corrected the PSFs or the DMFT loop. Work that it or any later release has saved is continued.
NUMBERS_SINCE = "0.1.0"
