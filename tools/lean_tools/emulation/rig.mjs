// The processor of rig.py's Pico: node rig.mjs RP2040JS BOOT_ROM FLASH [USB_PACKET_NANOS]
// It tells rig.py of each event on stdout, and reads the card's answers from stdin.
import { readFileSync, readSync, writeSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { attachHost } from "./usb_host.mjs";

const [library, romFile, flashFile, packetNanos] = process.argv.slice(2);
const { GPIOPinState, RP2040 } = await import(pathToFileURL(library));

const FLASH_START = 0x10000000;
const CHIP_SELECT_PIN = 17;
const NANOS_PER_CYCLE = 8;
const GIVE_UP_NANOS = 300e9;
const IDLE = 0xff;
const EVENT_BYTES = 14;
const [SPI_BYTE, FORESEEN_BYTE, CHIP_SELECT, UART_BYTE, USB_OUTCOME] = [0, 1, 2, 3, 4];
const REQUEST_BYTES = 10;

const chip = new RP2040();
const { clock, core } = chip;
const [spi] = chip.spi;

const events = Buffer.alloc(EVENT_BYTES * 1024);
let unsent = 0;
function note(kind, value, detail = Math.round(spi.clockFrequency)) {
  events[unsent] = kind;
  events[unsent + 1] = value;
  events.writeUInt32LE(detail, unsent + 2);
  events.writeDoubleLE(clock.micros, unsent + 6);
  unsent += EVENT_BYTES;
}
function write(data, length) {
  for (let sent = 0; sent < length; ) sent += writeSync(1, data, sent, length - sent);
}
function tell(kind, value, detail) {
  note(kind, value, detail);
  write(events, unsent);
  unsent = 0;
}
function read(length) {
  const data = Buffer.alloc(length);
  for (let got = 0, more; got < length; got += more) {
    if (!(more = readSync(0, data, got, length - got))) process.exit(1);
  }
  return data;
}

// An answer says whether the card is taking a sector in, and then what it will send next.
const answer = Buffer.alloc(1024);
let [at, end, reply] = [0, 0, 0];
const shiftedOut = clock.createAlarm(() => spi.completeTransmit(reply));
spi.onTransmit = (value) => {
  if (at < end && (answer[0] || value === IDLE)) {
    note(FORESEEN_BYTE, value);
  } else {
    tell(SPI_BYTE, value);
    [at, end] = [1, readSync(0, answer)];
    if (!end) process.exit(1);
  }
  reply = answer[at++];
  shiftedOut.schedule((spi.dataBits * 1e9) / spi.clockFrequency);
};
chip.gpio[CHIP_SELECT_PIN].addListener((level) => {
  end = 0;
  tell(CHIP_SELECT, level === GPIOPinState.Low);
});
chip.uart[0].onByte = (value) => tell(UART_BYTE, value);

if (packetNanos) {
  attachHost(chip, Number(packetNanos), (outcome, data) => {
    tell(USB_OUTCOME, outcome, data.length);
    write(data, data.length);
    const request = read(REQUEST_BYTES);
    const [kind, endpoint] = request;
    return { kind, endpoint, count: request.readUInt32LE(2), data: read(request.readUInt32LE(6)) };
  });
}

const ignore = () => {};
chip.logger = { debug: ignore, info: ignore, warn: ignore, error: console.error };
const rom = readFileSync(romFile);
chip.loadBootrom(Uint32Array.from({ length: rom.length / 4 }, (_, i) => rom.readUInt32LE(4 * i)));
chip.flash.set(readFileSync(flashFile));
core.PC = FLASH_START;

while (clock.nanos < GIVE_UP_NANOS) {
  if (!core.waiting) clock.tick(NANOS_PER_CYCLE * core.executeInstruction());
  else clock.tick(Math.max(clock.nanosToNextAlarm, NANOS_PER_CYCLE));
}
