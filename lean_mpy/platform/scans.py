"""Inner loops that a ring log does without. They are chosen as in kernels.py."""

import gc

from .runtime import MICROPYTHON, const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from . import scans_bytecode as twin
elif MICROPYTHON:
    try:
        from . import scans_viper as twin
    except (SyntaxError, ValueError, ImportError):
        from . import scans_bytecode as twin
    except RuntimeError:
        gc.collect()
        raise
else:
    from . import scans_cpython as twin

add64 = twin.add64
flip_bits = twin.flip_bits
is_zero = twin.is_zero
skip_bits = twin.skip_bits
skip_entries = twin.skip_entries
