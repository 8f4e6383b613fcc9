"""Scenarios, data readers, local runs, the paper's examples, benchmarks and reports."""

import pkgutil

# A user's plain folder of this name would otherwise stop being importable once we are installed.
__path__ = pkgutil.extend_path(__path__, __name__)
