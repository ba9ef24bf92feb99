"""Inner loops: in viper where there is a native emitter, else their bytecode twins."""

from .runtime import MICROPYTHON, const

TYPE_CHECKING = const(False)
NATIVE = False
if MICROPYTHON and not TYPE_CHECKING:
    try:
        from .kernels_viper import *  # noqa: F403

        NATIVE = True
    except (SyntaxError, ValueError, ImportError):
        pass  # No emitter, or an .mpy file for another processor.

if TYPE_CHECKING or not NATIVE:
    from .kernels_bytecode import *  # noqa: F403

if not MICROPYTHON and not TYPE_CHECKING:
    from .kernels_cpython import checksum, digest, skip_bits  # noqa: F401
