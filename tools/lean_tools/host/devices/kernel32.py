"""The few calls of Windows's kernel32 that reach a disk. Python's own `os` cannot."""

import ctypes
import mmap
from collections.abc import Iterator
from ctypes import byref, c_int64, c_uint32, c_void_p
from typing import Any

NO_ACCESS = 0  # Enough to ask about a device.
READ = 0x80000000
READ_WRITE = 0xC0000000

ERROR_INVALID_FUNCTION = 1
ERROR_FILE_NOT_FOUND = 2
ERROR_ACCESS_DENIED = 5
ERROR_NO_MORE_FILES = 18
ERROR_NOT_READY = 21
ERROR_SHARING_VIOLATION = 32
ERROR_HANDLE_EOF = 38

_SHARE_READ_AND_WRITE = 3
_OPEN_EXISTING = 3
_UNBUFFERED_WRITE_THROUGH = 0xA0000000
_INVALID_HANDLE = c_void_p(-1).value
_FROM_START = 0
_MAX_PATH = 260
_ANSWER_BYTES = 4096

_windows: Any = ctypes  # What is used of it exists on Windows alone.


class Failure(OSError):
    """EIO, as the core expects of a device, with Windows's own number in `code`."""

    def __init__(self, code: int) -> None:
        super().__init__(5, f"{_windows.FormatError(code).strip()} (Windows error {code})")
        self.code = code


def _check(succeeded: object) -> None:
    if not succeeded:
        raise Failure(_windows.get_last_error())


def _library() -> Any:
    library = _windows.WinDLL("kernel32", use_last_error=True)
    library.CreateFileW.restype = library.FindFirstVolumeW.restype = c_void_p
    return library


def volume_paths() -> Iterator[str]:
    """Every volume, with or without a drive letter."""
    library, name = _library(), ctypes.create_unicode_buffer(_MAX_PATH)
    search = c_void_p(library.FindFirstVolumeW(name, _MAX_PATH))
    _check(search.value != _INVALID_HANDLE)
    try:
        while True:
            yield name.value.rstrip("\\")  # With the backslash, it would name the root directory.
            if not library.FindNextVolumeW(search, name, _MAX_PATH):
                return _check(_windows.get_last_error() == ERROR_NO_MORE_FILES)
    finally:
        library.FindVolumeClose(search)


class Handle:
    def __init__(self, path: str, access: int) -> None:
        self._library = _library()
        flags = c_uint32(_UNBUFFERED_WRITE_THROUGH)
        self._handle = c_void_p(
            self._library.CreateFileW(
                path, c_uint32(access), _SHARE_READ_AND_WRITE, None, _OPEN_EXISTING, flags, None
            )
        )
        _check(self._handle.value != _INVALID_HANDLE)

    def control(self, code: int, answered: bool = False) -> bytes:
        answer, count = ctypes.create_string_buffer(_ANSWER_BYTES), c_uint32()
        output = (answer, _ANSWER_BYTES) if answered else (None, 0)
        _check(
            self._library.DeviceIoControl(self._handle, code, None, 0, *output, byref(count), None)
        )
        return answer.raw[: count.value]

    def transfer(self, offset: int, view: memoryview, writing: bool) -> None:
        # With no cache between, the buffer must start on a sector boundary, as a mapping does.
        pages = mmap.mmap(-1, len(view))
        if writing:
            pages[:] = view
        buffer, count = (ctypes.c_char * len(view)).from_buffer(pages), c_uint32()
        _check(self._library.SetFilePointerEx(self._handle, c_int64(offset), None, _FROM_START))
        move = self._library.WriteFile if writing else self._library.ReadFile
        _check(move(self._handle, buffer, len(view), byref(count), None))
        if count.value != len(view):
            raise Failure(ERROR_HANDLE_EOF)
        if not writing:
            view[:] = pages[:]

    def flush(self) -> None:
        # A reader with no cache of its own need not know the request.
        flushed = self._library.FlushFileBuffers(self._handle)
        _check(flushed or _windows.get_last_error() == ERROR_INVALID_FUNCTION)

    def close(self) -> None:
        self._library.CloseHandle(self._handle)
