"""A mounted folder as a write-protected USB drive: ``drive = UsbDrive("/sd")``.

drive.py takes turns with the program, transport.py carries commands, scsi.py answers them, and
picture.py makes up a FAT volume from what survey.py found.
"""

from .drive import UsbDrive

__all__ = ("UsbDrive",)
