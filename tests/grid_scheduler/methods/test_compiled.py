"""What numba has kept from one release must not reach the next."""

import shutil
import subprocess
import sys

from grid_scheduler.methods.lagrangian import compiled

CALLEE = """from compiled import compiled
@compiled
def factor():
    return {}
"""
CALLER = """from typing import NamedTuple
from callee import factor
from compiled import compiled
class {0}(NamedTuple):
    mw: int
@compiled
def scaled(given):
    return factor() * given.mw
def main():
    print(scaled({0}(10)), len(scaled.stats.cache_hits))
"""


def test_an_upgrade_compiles_afresh_and_a_second_run_does_not(tmp_path):
    def run(**sources):
        for name, text in sources.items():
            (tmp_path / f"{name}.py").write_text(text)
        command = [sys.executable, "-B", "-c", "import caller; caller.main()"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    shutil.copy(compiled.__file__, tmp_path)
    assert run(callee=CALLEE.format(2), caller=CALLER.format("Old")) == ["20", "0"]
    assert run() == ["20", "1"]
    assert run(callee=CALLEE.format(3)) == ["30", "0"]
    assert run(caller=CALLER.format("New")) == ["30", "0"]
