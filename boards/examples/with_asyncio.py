"""One task samples ten times a second, and another logs the mean. Copy it to a Pico as main.py."""

import asyncio

from lean_logger import Beat, Logger, timestamp
from lean_sensors import chip_celsius
from sd_pins import open_card

samples: "list[float]" = []


async def sample() -> None:
    beat = Beat(0.1)
    while True:
        samples.append(float(chip_celsius()))
        await asyncio.sleep_ms(beat.ms_to_next())


async def log(logger: Logger) -> None:
    beat = Beat(5)
    while True:
        await asyncio.sleep_ms(beat.ms_to_next())
        if samples:
            # No other task runs until the row is on the card, which takes a few milliseconds.
            logger.log("%s,%.2f,%d" % (timestamp(), sum(samples) / len(samples), len(samples)))
            samples.clear()


async def main() -> None:
    logger = Logger(open_card, "time,celsius,samples")
    try:
        await asyncio.gather(sample(), log(logger))
    finally:
        logger.close()


asyncio.run(main())
