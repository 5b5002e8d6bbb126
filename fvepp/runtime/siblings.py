"""A roll call among the processes that a launcher started on this machine.

It needs no MPI, whose start would wait for ever for a process that never joins. They meet at a
socket named after their common parent, in Linux's abstract namespace, so no file is left behind.
"""

import json
import os
import socket
import struct
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

from fvepp.runtime.launch import Launch

_PATIENCE_SECONDS = 3.0  # they start at the same moment, and have imported almost nothing


class Sibling(NamedTuple):
    rank: int
    task: str  # equal for the same command in the same folder
    needs_mpi: bool


def roll_call(launch: Launch, me: Sibling) -> list[Sibling]:
    """Those who answered, by rank. One that is missing may still exist: it may be late, in a
    container, behind a script or not be fvepp."""
    if launch.local_size > 1 and launch.is_direct():
        address = f"\0fvepp-{os.getuid()}-{os.getppid()}"
        with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as end:
            try:
                end.bind(address)
            except OSError:
                return _answer(end, address, me)
            return _call(end, launch.local_size, me)
    return [me]


def _call(server: socket.socket, expected: int, me: Sibling) -> list[Sibling]:
    server.listen(expected)
    present, guests, deadline = [me], [], time.monotonic() + _PATIENCE_SECONDS
    with ExitStack() as stack:
        while len(present) < expected and (left := deadline - time.monotonic()) > 0:
            with suppress(OSError, ValueError):
                server.settimeout(left)
                guest = stack.enter_context(server.accept()[0])
                present.append(Sibling(*json.loads(_receive(guest))))
                guests.append(guest)
        for guest in guests:
            with suppress(OSError):
                guest.sendall(f"{json.dumps(present)}\n".encode())
    return sorted(present)


def _answer(end: socket.socket, address: str, me: Sibling) -> list[Sibling]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while end.connect_ex(address) and time.monotonic() < deadline:
        time.sleep(0.002)  # the caller has the name, and is about to listen
    end.sendall(f"{json.dumps(me)}\n".encode())
    return sorted(Sibling(*entry) for entry in json.loads(_receive(end)))


def _receive(end: socket.socket) -> bytes:
    _, user, _ = struct.unpack("iII", end.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    if user != os.getuid():
        raise PermissionError  # such a socket is open to every user of the machine
    end.settimeout(2 * _PATIENCE_SECONDS)
    with end.makefile("rb") as lines:
        return lines.readline()
