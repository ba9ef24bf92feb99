"""Inner loops: in viper where the firmware runs it rightly, else their bytecode twins."""

import gc

from .runtime import MICROPYTHON, const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from . import kernels_bytecode as twin
elif MICROPYTHON:
    try:
        from . import kernels_viper as twin
    except (SyntaxError, ValueError, ImportError):
        # No emitter, an .mpy file for another processor, or a wrong answer to the self-test.
        from . import kernels_bytecode as twin
    except RuntimeError:
        # The import was made too deep in the stack, and a Pico's firmware may then overrun the
        # end of its heap. Clear earlier tries away, so that the next does not land there.
        gc.collect()
        raise
else:
    from . import kernels_cpython as twin

checksum = twin.checksum
copy = twin.copy
digest = twin.digest
fill_window = twin.fill_window
get32 = twin.get32
zero = twin.zero
