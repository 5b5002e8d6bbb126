"""What a command does about the other processes that mpirun or srun started with it."""

import os
import threading

from fvepp.runtime.cache import digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.launch import launched, leave_launcher
from fvepp.runtime.siblings import Sibling, roll_call
from fvepp.runtime.world import has_mpi, join

# How long to wait for all ranks. Many machines may take minutes to load Python from one disk.
_ONE_MACHINE_SECONDS, _CLUSTER_SECONDS = 20.0, 300.0


def find_company(words: list[str], shared: bool) -> bool:
    """Team up with the processes that have the same command, if it is one that ranks can share.
    Returns false if another process does all of this one's work."""
    launch = launched()
    if not launch.may_have_company or launch.is_cut_off():
        if not shared or launch.is_cut_off():
            leave_launcher()
        return True
    task = digest(os.fsencode(os.getcwd()), *map(os.fsencode, words))
    me = Sibling(launch.rank, task, shared and has_mpi())
    present = roll_call(launch, me)
    twins = [sibling for sibling in present if sibling.task == task]
    if all(sibling.needs_mpi for sibling in present):
        # Behind a script nobody answers the roll call, and a rank may rightly come late.
        doubtful = launch.is_direct() and len(present) < launch.local_size == launch.size
        join(task, _patience(_ONE_MACHINE_SECONDS if doubtful else _CLUSTER_SECONDS))
        return True
    if words[:1] == ["analyze"] and has_mpi() and len(twins) == launch.size:
        join(task, _patience(_ONE_MACHINE_SECONDS))  # it may turn out to need a mesh
        return True
    # MPI cannot start, since some process will never join.
    leave_launcher()
    if me.needs_mpi and (len(twins) > 1 or launch.size > launch.local_size):
        raise InputError(
            "ranks can share a run or a sweep only if every process of the launch is one. Start"
            " the other commands with an mpirun of their own."
        )
    return me == twins[0]


def _patience(default: float) -> float:
    text = os.environ.get("FVEPP_START_SECONDS")
    if text and not (text.replace(".", "", 1).isdecimal() and float(text) > 0):
        raise InputError(f"FVEPP_START_SECONDS: expected a positive number, not '{text}'")
    return min(float(text or default), threading.TIMEOUT_MAX)
