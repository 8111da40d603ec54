"""The one list of the modalities, and the way to what each supplies.

Shared code imports no modality. It asks for a table by the name of a module and of a constant in
it, such as `STAGES` in `solver`, and gets those of all modalities joined. So a module is loaded
only once it is needed, and Qt only with the panel.
"""

from functools import cache
from importlib import import_module
from typing import Any

#: The folders in `modalities/`, in the order in which the panel and the command list them.
MODALITIES = ("brightfield", "coded", "cdi", "ptychography", "fpm", "psf")


@cache
def supplied(module: str, table: str) -> dict[Any, Any]:
    """Join the dictionaries of this name, from each modality that has one.

    Parameters
    ----------
    module : str
        One that every modality has: "solver", "storage", "command", "form" or "pictures".
    table : str
        The name of a dictionary in it.

    Returns
    -------
    dict
        The same object on every call.
    """
    modules = (import_module(f"napari_phasecut.modalities.{name}.{module}") for name in MODALITIES)
    return {key: value for one in modules for key, value in getattr(one, table, {}).items()}
