"""The errors for a device that does not hold the volume asked for."""


class NoVolume(OSError):
    """ENODEV from a device that works, but does not hold the format asked for."""


class Formattable(NoVolume):
    """The device was read without a fault, and is surely blank or surely in another format."""
