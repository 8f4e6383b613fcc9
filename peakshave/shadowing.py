"""Noticing a user's file that has the name of one of our top-level packages.

Python looks beside a script first, so a `shared.py` there hides our `shared`. One name cannot
stand for two modules, and giving it to ours would break the user's own `import shared` in silence.
Only the running script can give way, since its name is `__main__`.
"""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

_PACKAGES = ("shared", "broker", "meter_agent", "retailer_agent", "experiments")


def claim_package_names() -> None:
    """Make each name lead to our package, or raise an ImportError that names the file."""
    root = Path(__file__).parent.parent
    # A process that multiprocessing starts knows the script by the first name.
    main = sys.modules.get("__mp_main__") or sys.modules.get("__main__")
    script = getattr(main, "__file__", None)
    for name in _PACKAGES:
        ours, found = root / name / "__init__.py", _origin(name)
        if found is None or not ours.exists() or found.resolve() == ours.resolve():
            continue
        if name in sys.modules or script is None or found.resolve() != Path(script).resolve():
            theirs = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f'{theirs} hides peakshave\'s own package "{name}";'
                f" rename it, for example to my_{theirs.name}"
                + (", and restart Python" if name in sys.modules else "")
            )
        spec = importlib.machinery.PathFinder.find_spec(name, [str(root)])
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def _origin(name: str) -> Path | None:
    """The file that importing `name` gives."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(importlib.util.find_spec(name), "origin", None)
    return None if file is None else Path(file)
