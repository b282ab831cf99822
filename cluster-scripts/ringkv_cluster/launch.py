"""Starts a script, or names the Debian package that it lacks."""

import importlib
import sys

from .errors import ClusterError

PACKAGES = {"yaml": "python3-yaml", "xxhash": "python3-xxhash"}


def launch(module: str) -> None:
    try:
        main = importlib.import_module(f".{module}", __package__).main
    except ModuleNotFoundError as error:
        if error.name not in PACKAGES:
            raise
        print(f"{sys.executable} lacks the module {error.name}. On Debian: sudo apt-get install "
              f"{' '.join(PACKAGES.values())}", file=sys.stderr)
        sys.exit(ClusterError.exit_status)
    from .command_line import run_main
    run_main(main)
