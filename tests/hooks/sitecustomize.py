"""Makes the scoring process's decoder obey a trailer on a test photo: count this decode, crash, or hang.

In an executor that has KILL_EXECUTOR_AT, the first task to open that file kills its JVM and itself.
"""

import os
import signal
import sys
import time

if "qa_udfs.scoring.child" in sys.orig_argv:
    from qa_udfs.imaging import decode

    real_sniff = decode.sniff_format  # the first step of every decoding

    def obedient_sniff(data):
        _, marked, order = data.rpartition(b"\nHOOK ")
        action, _, argument = order.decode().partition(" ") if marked else ("", "", "")
        if action == "count":
            with open(argument, "a") as log:  # noqa: PTH123
                log.write(f"{os.getpid()}\n")
        elif action == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        elif action == "hang":
            time.sleep(60)
        elif action == "kill-worker-once" and not os.path.exists(argument):  # noqa: PTH110
            os.mknod(argument)
            os.kill(os.getppid(), signal.SIGKILL)
        return real_sniff(data)

    decode.sniff_format = obedient_sniff

if fatal := os.environ.get("KILL_EXECUTOR_AT"):

    def kill_executor(event, arguments):
        if event == "open" and str(arguments[0]) == fatal and not os.path.exists(f"{fatal}.killed"):  # noqa: PTH110
            import psutil

            os.mkdir(f"{fatal}.killed")  # noqa: PTH102
            next(each for each in psutil.Process().parents() if each.name() == "java").kill()
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(kill_executor)
