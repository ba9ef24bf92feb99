// A USB host for rig.mjs, a packet at a time. rp2040js's own model takes whatever the chip offers
// at once, so it knows of no stall, no waiting and no time on the wire.
const BUFFER_CONTROL = 0x80;
const EP0_BUFFER = 0x100;
const [FULL, STALL, AVAILABLE, LENGTH] = [1 << 15, 1 << 11, 1 << 10, 0x3ff];
const DOUBLE_BUFFERED = 1 << 30;
const PULL_UP = 1 << 16;
const PACKET = 64;
const RETRY_NANOS = 10e3;
const PATIENCE_NANOS = 3e9;
const [RESET, SETUP, SEND, RECEIVE] = [1, 2, 3, 4]; // Request 0 only waits.
const [DONE, STALLED, TIMED_OUT, ABSENT] = [0, 1, 2, 3];

// `exchange(outcome, data)` reports on one request, and returns the next.
export function attachHost(chip, packetNanos, exchange) {
  const { usbCtrl: usb, usbDPRAM: memory, usbDPRAMView: view, clock } = chip;
  usb.DPRAMUpdated = () => {};
  const controlAt = (endpoint, out) => BUFFER_CONTROL + 8 * endpoint + 4 * out;
  const settings = (endpoint, out) => (endpoint ? view.getUint32(8 * endpoint + 4 * out, true) : 0);
  const bufferAt = (endpoint, out) => (endpoint ? settings(endpoint, out) & 0xffc0 : EP0_BUFFER);
  const halfWay = new Set(); // The double buffers whose second half is next.

  // Each generator yields the nanoseconds until it goes on.
  function* awaitBuffer(endpoint, out) {
    const at = controlAt(endpoint, out);
    for (const end = clock.nanos + PATIENCE_NANOS; clock.nanos < end; yield RETRY_NANOS) {
      if (!(usb.sieCtrl & PULL_UP)) return [ABSENT];
      if (view.getUint16(at, true) & STALL) return [STALLED];
      const half = Number(halfWay.has(at));
      const isLast = half || !(settings(endpoint, out) & DOUBLE_BUFFERED);
      if (view.getUint16(at + 2 * half, true) & AVAILABLE) return [DONE, half, isLast];
    }
    return [TIMED_OUT];
  }

  function* move(endpoint, out, data) {
    let moved = 0;
    for (;;) {
      const [outcome, half, isLast] = yield* awaitBuffer(endpoint, out);
      if (outcome !== DONE) return [outcome, data.subarray(0, out ? 0 : moved)];
      const at = controlAt(endpoint, out) + 2 * half;
      const start = bufferAt(endpoint, out) + PACKET * half;
      const control = view.getUint16(at, true);
      const count = Math.min(out ? PACKET : control & LENGTH, data.length - moved);
      if (out) memory.set(data.subarray(moved, moved + count), start);
      else data.set(memory.subarray(start, start + count), moved);
      yield packetNanos;
      view.setUint16(at, (control & ~(AVAILABLE | FULL | LENGTH)) | count | (out ? FULL : 0), true);
      halfWay.delete(controlAt(endpoint, out));
      if (isLast) usb.indicateBufferReady(endpoint, out);
      else halfWay.add(at);
      moved += count;
      if (count < PACKET || moved === data.length) return [DONE, data.subarray(0, out ? 0 : moved)];
    }
  }

  function* serve() {
    for (let result = [DONE, Buffer.alloc(0)]; ; ) {
      const { kind, endpoint, count, data } = exchange(...result);
      if (kind === SEND) result = yield* move(endpoint, true, data);
      else if (kind === RECEIVE) result = yield* move(endpoint, false, Buffer.alloc(count));
      else {
        if (kind === RESET) {
          halfWay.clear();
          usb.resetDevice();
        }
        if (kind === SETUP) {
          for (const out of [false, true]) view.setUint32(controlAt(0, out), 0, true);
          usb.sendSetupPacket(data);
        }
        yield 1000 * count;
        result = [usb.sieCtrl & PULL_UP ? DONE : ABSENT, Buffer.alloc(0)];
      }
    }
  }

  const steps = serve();
  const alarm = clock.createAlarm(() => alarm.schedule(steps.next().value));
  alarm.schedule(0);
}
