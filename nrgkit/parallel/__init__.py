"""The one way to spread work over MPI ranks and local cores, and to continue it after a kill."""

from nrgkit.parallel.files import atomic_write, exclusive_lock
from nrgkit.parallel.ranks import launcher_communicator
from nrgkit.parallel.schedule import Task, schedule
from nrgkit.parallel.workers import Workers

__all__ = ["Task", "Workers", "atomic_write", "exclusive_lock", "launcher_communicator", "schedule"]
