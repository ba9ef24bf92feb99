"""`neopixel`, which lights nothing."""


class NeoPixel(list):
    def __init__(self, pin: object, n: int, bpp: int = 3, timing: object = 1) -> None:
        super().__init__([(0,) * bpp] * n)
        self.n = n

    def fill(self, colour: "tuple[int, ...]") -> None:
        for index in range(self.n):
            self[index] = colour

    def write(self) -> None:
        pass
