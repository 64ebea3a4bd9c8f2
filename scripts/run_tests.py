"""Install into .venv-test and run the tests. Arguments are passed on to pytest."""

import os
import subprocess
import sys

from environment import prepare, run

# qudi's own requirements would bring in Qt, which loading a plug-in does not need.
QUDI = ["--no-deps", "qudi-core==1.7.0", "qudi-iqo-modules==1.0.0"]

python = prepare(".venv-test", ["-e", ".[test,lint]"], QUDI)
# The two workers fill the cores, and BLAS threads would only spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start the program anew, which must not parse all its source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
if not sys.argv[1:]:
    # Otherwise each worker would compile each kernel. One that does not compile fails a test.
    subprocess.run([python, "-m", "spinfilter.kernels.native.ahead"], check=False)
WORKERS = ["-n", "2", "--dist", "loadfile", "--no-loadscope-reorder"]
run(python, "-m", "pytest", "-q", *WORKERS, *sys.argv[1:])
