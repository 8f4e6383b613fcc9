import subprocess
import sys

KERNELS = """
from shared.runtime.compiling import compile_cached
def double(x): return 2 * x
def square(x): return x * x
print(compile_cached(double)(21), compile_cached(square, "int64(int64)")(3))
"""


def test_only_a_first_run_says_that_it_compiles_and_a_damaged_cache_is_made_again(tmp_path):
    (script := tmp_path / "kernels.py").write_text(KERNELS)

    def run():
        done = subprocess.run([sys.executable, script], capture_output=True, text=True)
        assert done.stdout == "42 9\n", done.stderr
        return done.stderr.count("compiling what this run needs")

    assert (run(), run()) == (1, 0)
    cache = tmp_path / "__pycache__"
    (cache / "compiling").unlink()
    next(cache.glob("*double*.nbi")).write_bytes(b"")
    code = next(cache.glob("*square*.nbc"))
    code.write_bytes(code.read_bytes()[:512] + bytes(512))
    assert (run(), run()) == (1, 0)
