"""A rule's command: give the job to one of `optd run`'s workers, or else start it afresh.

It runs as a script without site-packages, and imports next to nothing, since that is its point.
"""

import _socket
import marshal
import os
import sys

ADDRESS = "OPTD_WORKERS"  # the variable with their session's number and their socket's path
NO_WORKERS = "The run's workers die as they start"  # begins the line that tells `optd run` so


def _main() -> None:
    if sys.platform != "win32":
        session, _, path = os.environ.get(ADDRESS, "").partition(":")
        connection = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM)
        # A scheduler's job, in a session of its own, must run where the scheduler can see it.
        if session != str(os.getsid(0)) or connection.connect_ex(path):
            os.execv(sys.executable, [sys.executable, "-P", "-m", "pdal_optd.jobs", *sys.argv[1:]])
        standard_error = _socket.SOL_SOCKET, _socket.SCM_RIGHTS, (2).to_bytes(4, sys.byteorder)
        try:
            connection.sendmsg([marshal.dumps((os.getcwd(), sys.argv[1:]))], [standard_error])
            status = connection.recv(1)
        except (KeyboardInterrupt, OSError):
            status = b""
        sys.exit(status[0] if status else 1)


if __name__ == "__main__":
    _main()
