"""Lets a benchmark run the controller of another checkout, to compare two versions side by side."""

from pathlib import Path


def add_checkout_argument(parser):
    parser.add_argument(
        "--checkout",
        type=Path,
        metavar="FOLDER",
        help="run the controller of this checkout, such as a release's",
    )


def in_checkout(folder, command):
    """Return the controller's command, made to use the source in ``folder`` if there is one."""
    if folder is None:
        return command
    return ["env", "-C", str(folder), f"PYTHONPATH={folder.resolve()}", *command]
