"""The bundled data sets."""

from pathlib import Path

import pandas as pd

from ._errors import check_choice

_PACKAGE = Path(__file__).parent


def _folder() -> Path:
    """The folder of the data sets: inside the package in a wheel, and beside it in a checkout."""
    installed = _PACKAGE / "_data"
    return installed if any(installed.glob("*.csv")) else _PACKAGE.parent / "data"


def _file(name: str, suffix: str) -> Path:
    check_choice("name", name, list_datasets())
    return _folder() / f"{name}{suffix}"


def list_datasets() -> list[str]:
    """The names of the bundled data sets.

    Returns
    -------
    list of str

    Examples
    --------
    >>> from confpredict import list_datasets
    >>> list_datasets()[:3]
    ['claims', 'engel', 'example_a']
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load_dataset(name: str) -> pd.DataFrame:
    """Read a bundled data set. Nothing is downloaded.

    Parameters
    ----------
    name : str
        One of `list_datasets`.

    Returns
    -------
    DataFrame
        A new copy at each call.

    Examples
    --------
    >>> from confpredict import load_dataset
    >>> load_dataset("engel").shape
    (235, 2)
    """
    return pd.read_csv(_file(name, ".csv"))


def describe_dataset(name: str) -> str:
    """A bundled data set's source, licence and columns.

    Parameters
    ----------
    name : str
        One of `list_datasets`.

    Returns
    -------
    str

    Examples
    --------
    >>> from confpredict import describe_dataset
    >>> print(describe_dataset("claims"))
    claims: simulated motor insurance claims ...
    """
    return _file(name, ".txt").read_text(encoding="utf-8").rstrip()
