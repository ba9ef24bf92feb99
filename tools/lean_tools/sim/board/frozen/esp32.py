"""The parts of `esp32` that loggers use. Any change to a pin wakes the board."""

import json

WAKEUP_ALL_LOW, WAKEUP_ANY_HIGH = False, True
HEAP_EXEC, HEAP_DATA = 1, 4

_NOT_FOUND = -0x1102


def raw_temperature() -> int:
    """In degrees Fahrenheit."""
    return 120


def mcu_temperature() -> int:
    return 35


def idf_heap_info(capabilities: int) -> "list[tuple[int, int, int, int]]":
    return [(200_000, 140_000, 110_000, 140_000)]


def wake_on_ext0(*args: object, **options: object) -> None:
    pass


wake_on_ext1 = wake_on_touch = wake_on_ulp = gpio_deep_sleep_hold = wake_on_ext0


class NVS:
    """Each namespace is a hidden file beside the program, which `commit` writes."""

    def __init__(self, namespace: str) -> None:
        self._path = ".nvs-" + namespace
        try:
            with open(self._path) as file:
                self._values = json.load(file)
        except (OSError, ValueError):
            self._values = {}

    def _get(self, key: str, kind: type) -> "int | str":
        if not isinstance(self._values.get(key), kind):
            raise OSError(_NOT_FOUND, "ESP_ERR_NVS_NOT_FOUND")
        return self._values[key]

    def get_i32(self, key: str) -> int:
        return int(self._get(key, int))

    def set_i32(self, key: str, value: int) -> None:
        self._values[key] = value

    def get_blob(self, key: str, buffer: bytearray) -> int:
        data = bytes.fromhex(str(self._get(key, str)))
        memoryview(buffer)[: len(data)] = data
        return len(data)

    def set_blob(self, key: str, value: "bytes | str") -> None:
        self._values[key] = (value.encode() if isinstance(value, str) else bytes(value)).hex()

    def erase_key(self, key: str) -> None:
        if self._values.pop(key, None) is None:
            raise OSError(_NOT_FOUND, "ESP_ERR_NVS_NOT_FOUND")

    def commit(self) -> None:
        with open(self._path, "w") as file:
            json.dump(self._values, file)
