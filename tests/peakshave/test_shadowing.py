import subprocess
import sys

import pytest

WHERE = "import peakshave\nprint(peakshave.InputError.__module__, flush=True)\n"


def script(folder, name, code=WHERE):
    (folder / name).write_text(code)
    return subprocess.run([sys.executable, folder / name], capture_output=True, text=True)


def test_a_script_may_be_named_as_one_of_our_packages_and_start_processes(tmp_path):
    spawning = """import multiprocessing
if __name__ == "__main__":
    multiprocessing.get_context("spawn").Process(target=int).start()"""
    assert script(tmp_path, "shared.py", WHERE + spawning).stdout == "shared.errors\n" * 2


def test_a_plain_folder_hides_nothing(tmp_path):
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared" / "errors.py").write_text("raise SystemExit")
    assert script(tmp_path, "study.py").stdout == "shared.errors\n"


def test_a_users_plain_folder_of_experiments_stays_importable(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments" / "mine.py").write_text("print('mine')")
    code = "import experiments.mine\n" + WHERE
    assert script(tmp_path, "study.py", code).stdout == "mine\nshared.errors\n"


@pytest.mark.parametrize("name", ["shared.py", "broker.py", "experiments/__init__.py"])
@pytest.mark.parametrize("imported", [False, True])
def test_a_file_that_hides_one_of_our_packages_is_named(tmp_path, name, imported):
    (tmp_path / "experiments").mkdir()
    (tmp_path / name).touch()
    hider = tmp_path / name.removesuffix("/__init__.py")
    code = f"import {hider.stem}\n" * imported + WHERE
    complaint = script(tmp_path, "study.py", code).stderr.splitlines()[-1]
    assert f"{hider} hides" in complaint
    assert complaint.endswith(f"to my_{hider.name}" + ", and restart Python" * imported)
