"""A rule's command: give the job to one of `optd run`'s workers, or else start it afresh.

The workers exist to save start-up time, so this runs as a script that imports next to nothing.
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
            os.execv(
                sys.executable, [sys.executable, "-P", "-m", "pdal_optd.workflow", *sys.argv[1:]]
            )
        try:
            connection.sendall(marshal.dumps((os.getcwd(), sys.argv[1:])))
            status = connection.recv(1)
        except (KeyboardInterrupt, OSError):
            status = b""
        sys.exit(status[0] if status else 1)


if __name__ == "__main__":
    _main()
