"""A stand-in for kernel32, with the rules that Microsoft documents for direct access to a disk.

They are those under CreateFile ("Physical Disks and Volumes"), WriteFile and FSCTL_LOCK_VOLUME.
"""

import ctypes
import struct
from dataclasses import dataclass
from types import SimpleNamespace

CARD = r"\\.\PhysicalDrive2"
INVALID_HANDLE = ctypes.c_void_p(-1).value
GENERIC_WRITE = 0x40000000
NOT_FOUND, DENIED, NO_MORE_FILES, NOT_READY, SHARING, INVALID_PARAMETER = 2, 5, 18, 21, 32, 87


@dataclass
class Volume:
    disks: tuple
    busy_for: int = 0  # Attempts to lock it.
    locked: bool = False
    dismounted: bool = False


class FakeWindows:
    """Takes the place of `ctypes`, for the parts of it that exist only on Windows."""

    def __init__(self):
        self.card = bytearray(1 << 20)
        self.volumes = {
            "system": Volume((0, 1)),
            "card 1": Volume((2,)),
            "empty reader": Volume(()),
            "card 2": Volume((2,)),
        }
        self.administrator = True
        self.table_reread = False
        self.handles = {}
        self.error = self.position = 0
        self.last_handle = 1 << 40  # Too large for the int that ctypes assumes.

    def get_last_error(self):
        return self.error

    def FormatError(self, code):
        return "It failed."

    def WinDLL(self, name, use_last_error):
        calls = [name for name in vars(FakeWindows) if name[0].isupper()]
        return SimpleNamespace(**{name: self._function(getattr(self, name)) for name in calls})

    def _function(self, method):
        def call(*args):
            result = method(*args)
            return result if call.restype else ctypes.c_int(result).value

        call.restype = None
        return call

    def _fail(self, code, result=0):
        self.error = code
        return result

    def _new_handle(self, target, access=0):
        self.last_handle += 4
        self.handles[self.last_handle] = SimpleNamespace(target=target, access=access, locks=False)
        return self.last_handle

    def CreateFileW(self, path, access, share, security, disposition, flags, template):
        volume = self.volumes.get(path.removeprefix("\\\\?\\"))
        if path != CARD and not volume:
            return self._fail(NOT_FOUND, INVALID_HANDLE)
        if access.value and not self.administrator:
            return self._fail(DENIED, INVALID_HANDLE)
        if share != 3 or disposition != 3:
            return self._fail(SHARING, INVALID_HANDLE)
        return self._new_handle(volume or self.card, access.value)

    def CloseHandle(self, handle):
        opened = self.handles.pop(handle.value)
        if opened.locks:
            opened.target.locked = False
        return 1

    FindVolumeClose = CloseHandle

    def FindFirstVolumeW(self, name, room):
        search = self._new_handle(iter(self.volumes))
        self.FindNextVolumeW(ctypes.c_void_p(search), name, room)
        return search

    def FindNextVolumeW(self, search, name, room):
        found = next(self.handles[search.value].target, None)
        name.value = f"\\\\?\\{found}\\"
        return 1 if found else self._fail(NO_MORE_FILES)

    def DeviceIoControl(self, handle, code, given, given_size, out, room, count, overlapped):
        opened, answer = self.handles[handle.value], b""
        target = opened.target
        if code == 0x700A0:
            answer = struct.pack("<qIIIIq", 1, 11, 255, 63, 512, len(target))
        elif code == 0x70140:
            self.table_reread = True
        elif code == 0x560000:
            if not target.disks:
                return self._fail(NOT_READY)
            answer = struct.pack("<I4x", len(target.disks))
            answer += b"".join(struct.pack("<I4xqq", disk, 0, 1 << 19) for disk in target.disks)
        elif code == 0x90018 and opened.access:
            target.busy_for -= 1
            if target.busy_for >= 0:
                return self._fail(DENIED)
            target.locked = opened.locks = True
        elif code == 0x90020 and opened.locks:
            target.dismounted = True
        else:
            return self._fail(INVALID_PARAMETER)
        if answer:
            out[: len(answer)] = answer
        count._obj.value = len(answer)
        return 1

    def SetFilePointerEx(self, handle, offset, new, method):
        self.position = offset.value
        return 1

    def _aligned(self, buffer, size):
        return not (ctypes.addressof(buffer) | size | self.position) % 512

    def ReadFile(self, handle, buffer, size, count, overlapped):
        if not self._aligned(buffer, size):
            return self._fail(INVALID_PARAMETER)
        buffer.raw = self.card[self.position : self.position + size]
        count._obj.value = size
        return 1

    def WriteFile(self, handle, buffer, size, count, overlapped):
        if not self._aligned(buffer, size):
            return self._fail(INVALID_PARAMETER)
        guarded = any(2 in volume.disks and not volume.locked for volume in self.volumes.values())
        if guarded or not self.handles[handle.value].access & GENERIC_WRITE:
            return self._fail(DENIED)
        self.card[self.position : self.position + size] = buffer.raw
        count._obj.value = size
        return 1

    def FlushFileBuffers(self, handle):
        return 1 if self.handles[handle.value].access & GENERIC_WRITE else self._fail(DENIED)
