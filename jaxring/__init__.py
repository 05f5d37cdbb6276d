"""Animal survival from ringing data.

The public names are listed in ``__init__.pyi``; of the submodules, only `datasets` and `plot` are
public. Names load on first use, so importing the package costs nothing and changes nothing.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
