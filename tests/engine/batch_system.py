"""Stand-ins for sbatch, squeue and scancel, which run jobs on this machine.

They keep a file for each job in the folder that MCFISH_FAULTS names. Jobs wait in the queue while
the file `queue-full` is there, and the first reaches its wall time while its workers are held.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path


def set_state(folder, job, state):
    (folder / f"{job}.new").write_text(state)
    (folder / f"{job}.new").replace(folder / f"{job}.state")


def sbatch(folder, script):
    job = 101 + len(list(folder.glob("*.sh")))
    (folder / f"{job}.sh").write_text(Path(script).read_text())
    set_state(folder, job, "PENDING|Resources")
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.Popen([sys.executable, __file__, "node", str(job)], start_new_session=True, **quiet)
    print(f"Submitted batch job {job}")


def node(folder, job):
    cancelled = (folder / f"{job}.cancel").exists
    while (folder / "queue-full").exists() and not cancelled():
        time.sleep(0.05)
    script = folder / f"{job}.sh"
    log = re.search(r"#SBATCH -e (.*)", script.read_text())[1].replace("%J", job)
    set_state(folder, job, "RUNNING|None")
    with Path(log).open("w") as errors:
        process = subprocess.Popen(["bash", script], stderr=errors, start_new_session=True)
    state = "CANCELLED"
    while not cancelled():
        if process.poll() is not None:
            state = "FAILED" if process.returncode else "COMPLETED"
            break
        if job == "101" and len(list(folder.glob("busy-*"))) > 1:
            state = "TIMEOUT"
            break
        time.sleep(0.05)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    (folder / "hold").unlink(missing_ok=True)
    set_state(folder, job, f"{state}|None")


def squeue(folder, *options):
    for job in options[-1].removeprefix("--jobs=").split(","):
        print(f"{job}|{(folder / f'{job}.state').read_text()}")


def scancel(folder, job):
    (folder / f"{job}.cancel").touch()


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(os.environ["MCFISH_FAULTS"]), *sys.argv[2:])
