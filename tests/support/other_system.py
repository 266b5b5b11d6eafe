"""`python -m tests.support.other_system SYSTEM ARGUMENT...` is `mendcast ARGUMENT...` with Python as it is there.

The names that it lacks are removed, and the calls that behave otherwise are made to. It is a model, not the system.
"""

import asyncio
import errno
import fcntl
import os
import select
import signal
import socket
import stat
import sys
from contextlib import suppress
from ipaddress import ip_address

import proxy.system

_LINUX_ONLY = {os: "sched_getaffinity", fcntl: "F_SETPIPE_SZ", socket: "TCP_USER_TIMEOUT"}
_UNIX_ONLY = {
    os: "writev pwrite get_blocking set_blocking O_NONBLOCK mkfifo killpg nice",
    select: "poll POLLIN POLLOUT POLLERR",
    signal: "SIGHUP SIGALRM SIGPIPE SIGKILL SIGUSR1 alarm setitimer pthread_kill",
    socket: "MSG_DONTWAIT SO_REUSEPORT",
}


def become(system):
    proxy.system.LINUX, proxy.system.WINDOWS = False, system == "windows"
    for names in (_LINUX_ONLY, _UNIX_ONLY if system == "windows" else {}):
        for module, text in names.items():
            for name in text.split():
                delattr(module, name)
    _misread_interface_index()
    if system == "windows":
        sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "uvloop"]))
        asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler
        _windows_descriptors()
        _windows_sockets()


def _misread_interface_index():
    real = socket.socket.setsockopt

    def setsockopt(self, level, option, value):
        size = {socket.IP_ADD_MEMBERSHIP: 8, socket.IP_MULTICAST_IF: 4}.get(option)
        real(self, level, option, value[:size] if level == socket.IPPROTO_IP and size else value)

    socket.socket.setsockopt = setsockopt


def _windows_descriptors():
    real_open, real_write, real_select, binary = os.open, os.write, select.select, os.O_NOCTTY
    os.O_BINARY = binary

    def is_socket(each):
        return stat.S_ISSOCK(os.fstat(each if isinstance(each, int) else each.fileno()).st_mode)

    def open_(path, flags, *rest, **options):
        assert flags & binary or not flags & os.O_WRONLY, f"{path} is written in text mode"
        return real_open(path, flags, *rest, **options)

    def write(descriptor, data):
        if is_socket(descriptor):
            raise OSError(errno.EBADF, "a socket is no descriptor")
        with suppress(BrokenPipeError):
            return real_write(descriptor, data)
        raise OSError(errno.EINVAL, "Invalid argument")

    def select_(reading, writing, failing, *rest):
        if not all(map(is_socket, [*reading, *writing, *failing])):
            raise OSError(errno.ENOTSOCK, "not a socket")
        return real_select(reading, writing, failing, *rest)

    os.open, os.write, select.select = open_, write, select_


def _windows_sockets():
    real = socket.socket.bind

    def bind(self, address):
        if address[0] and ip_address(address[0]).is_multicast:
            raise OSError(errno.EADDRNOTAVAIL, "not valid in its context")
        real(self, address)

    def missing(self):
        raise AttributeError("sendmsg")

    socket.socket.bind, socket.socket.sendmsg = bind, property(missing)
    asyncio.selector_events._HAS_SENDMSG = False


if __name__ == "__main__":
    become(sys.argv[1])
    from proxy.cli.main import main

    sys.exit(main(sys.argv[2:]))
