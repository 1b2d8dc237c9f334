import os
import re
import subprocess
import sys


def run(*arguments, folder):
    """What Python prints for these arguments. It must end well, and with no warning of ours."""
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not re.search("DataWarning|ConvergenceWarning|cells failed", done.stderr), done.stderr
    return done.stdout
