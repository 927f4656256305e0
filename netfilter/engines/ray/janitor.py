"""A script that clears up after an embedded Ray whose driver was killed outright.

Ray's agents would linger for a minute, and its temporary folder for good. The arguments are that
folder, and each process as PID@START_TIME. It acts when its standard input closes.
"""

import sys

if __name__ == "__main__":
    sys.stdin.read()
    import shutil
    from contextlib import suppress

    import psutil

    for pid, started in (argument.split("@") for argument in sys.argv[2:]):
        with suppress(psutil.Error):
            # The number may have gone to another process since.
            if (process := psutil.Process(int(pid))).create_time() == float(started):
                process.kill()
    shutil.rmtree(sys.argv[1], ignore_errors=True)
