"""The simulated board's `machine`, `time`, threads and sensors."""

import calendar

import pytest

from lean_tools.testing import ScriptError
from support.projects import project


@pytest.fixture
def play(lean_board, tmp_path):
    """Runs code that has `machine` and `time`, and returns the lines that it printed."""

    def play(code, **options):
        folder = project(tmp_path, code, mount=False, boot="import machine, time")
        play.run = lean_board.run(folder, **options)
        return play.run.output.splitlines()

    return play


def test_dates_are_a_boards_in_any_time_zone(play, monkeypatch):
    monkeypatch.setenv("TZ", "JST-9")
    code = """
        import utime
        machine.RTC().datetime((2024, 2, 28, 0, 23, 59, 58, 0))
        utime.sleep(3)
        print(time.localtime(), machine.RTC().datetime(), time.mktime(time.gmtime()), sep="\\n")
    """
    assert play(code) == [
        "(2024, 2, 29, 0, 0, 1, 3, 60)",
        "(2024, 2, 29, 3, 0, 0, 1, 0)",
        str(calendar.timegm((2024, 2, 29, 0, 0, 1))),
    ]


def test_ticks_advance_under_polling_and_wrap(play):
    code = """
        seen = set()
        while (now := time.ticks_ms()) < 5000:
            seen.add(now)
        start = time.time()
        while time.time() - start < 600:
            pass
        print(len(seen), time.ticks_ms() // 10_000)
        before = time.ticks_us()
        time.sleep(500)
        print(time.ticks_us() < before, time.ticks_diff(time.ticks_us(), before) // 10**6)
    """
    assert play(code) == ["5000 60", "True 500"]


def test_the_clock_carries_on_or_restarts(play, lean_board):
    code = "print(time.time()); time.sleep(100)"
    lean_board.clock = 1_000_000
    assert play(code) + play(code) == ["1000000", "1000100"]
    lean_board.keep_clock = False
    assert play(code) + play(code) == [str(calendar.timegm((2021, 1, 1, 0, 0, 0)))] * 2


def test_sleep_resets_and_the_watchdog_boot_again(play):
    code = """
        cause, rtc = machine.reset_cause(), machine.RTC()
        print(cause, rtc.memory(), time.ticks_ms(), time.localtime()[3:5])
        try:
            if cause == machine.PWRON_RESET:
                rtc.datetime((2030, 1, 1, 0, 0, 0, 0, 0))
                rtc.memory(b"kept")
                machine.WDT(timeout=1000)
                machine.Timer(period=10, callback=print)
                machine.deepsleep(3600_000)
            elif cause == machine.DEEPSLEEP_RESET:
                machine.lightsleep(60_000)
                machine.reset()
            elif cause == machine.HARD_RESET:
                dog = machine.WDT(timeout=2000)
                for _ in range(60):
                    time.sleep(1)
                    dog.feed()
                while True:
                    pass
        except:
            print("caught")
    """
    assert play(code)[1:] == ["4 b'kept' 0 (1, 0)", "2 b'kept' 0 (1, 1)", "3 b'kept' 0 (1, 2)"]
    assert play.run.resets == ("deepsleep", "reset", "watchdog") and not play.run.cut
    assert play("print(machine.reset_cause(), machine.RTC().memory())") == ["1 b''"]


def test_a_run_of_many_boots_ends(play):
    code = "print('awake'); machine.deepsleep(10_000)"
    assert len(play(code, cut_after_seconds=25)) == 3 and play.run.cut
    assert len(play(code, max_boots=2)) == 2 and not play.run.cut
    assert len(play("print('once'); machine.deepsleep()")) == 1
    assert len(play("print('again'); machine.reset()")) == 25


@pytest.mark.parametrize(
    "waiting",
    [
        "",
        "while True: pass",
        "time.sleep(999)",
        "while 1:\n  if not machine: break",
        "while 1: machine.idle()",
    ],
)
def test_timers_fire_however_the_program_waits(play, waiting):
    code = f"""
import micropython
micropython.alloc_emergency_exception_buf(100)
def show(name): print(name, time.ticks_ms())
machine.Timer(freq=2.5, callback=lambda t: micropython.schedule(show, "often"))
machine.Timer(0).init(mode=machine.Timer.ONE_SHOT, period=500, callback=lambda t: show("once"))
machine.Timer(period=100, callback=print).deinit()
{waiting}
"""
    assert play(code, cut_after_seconds=1.1) == ["often 400", "once 500", "often 800"]


def test_a_callback_waits_for_interrupts_to_be_enabled_and_its_error_is_raised(play):
    code = """
        machine.Timer(period=1, callback=lambda timer: 1 / 0)
        state = machine.disable_irq()
        time.sleep(1)
        print("held back")
        machine.enable_irq(state)
    """
    with pytest.raises(ScriptError, match=r"(?s)held back.*main.py.*line 2.*ZeroDivisionError"):
        play(code)


def test_pins_have_pulls_levels_and_interrupts(play, lean_board):
    lean_board.pins = {14: {1: 0, 1.5: 1, 2: 0}, 15: [1, 0], 16: {3: 1, 3.002: 0}}
    code = """
        from machine import *
        print(Pin(2, Pin.IN, Pin.PULL_UP)(), Pin(3, Pin.IN, Pin.PULL_DOWN).value(), Pin(2)())
        Pin("LED", Pin.OUT).toggle()
        print(Pin("LED")(), Signal(Pin("LED"), invert=True)(), [Pin(15)() for _ in range(3)])
        button = Pin(14, Pin.IN, Pin.PULL_UP)
        button.irq(lambda pin: print(pin, pin(), time.ticks_ms()), Pin.IRQ_FALLING)
        time.sleep(2.5)
        print(round(time_pulse_us(Pin(16), 1), -1), time_pulse_us(Pin(16), 1))
    """
    assert play(code) == ["1 0 1", "1 0 [1, 0, 1]", "Pin(14) 0 1000", "Pin(14) 0 2000", "2000 -2"]


def test_adc_values_follow_the_test_through_deep_sleep(play, lean_board):
    lean_board.adc = {26: [100, 200, 300], 34: {0: 0, 15: 65535}}
    code = """
        other = machine.ADC(machine.Pin(34))
        print(machine.ADC(0).read_u16(), other.read(), other.read_uv())
        machine.deepsleep(10_000)
    """
    assert play(code, max_boots=3) == ["100 0 0", "200 0 0", "300 4095 3300000"]


def test_i2c_devices_of_each_style(play, lean_board):
    lean_board.i2c[0x76] = {0xD0: 0x60, 0xF7: b"abc", 0xFA: [b"de", b"fg"], 0xF3: 0}
    lean_board.i2c[0x40] = {1: b"11", 2: b"22"}  # Registers of 16 bits.
    lean_board.i2c[0x23] = b"lux"  # No registers: a command, then an answer.
    code = """
        i2c = machine.SoftI2C(scl=machine.Pin(1), sda=machine.Pin(0))
        print(i2c.scan(), i2c.readfrom_mem(0x76, 0xD0, 1), i2c.readfrom_mem(0x76, 0xF8, 4))
        i2c.writeto_mem(0x76, 0xF3, b"x")
        i2c.writevto(0x76, (b"\\xf4", b"y"))
        two = bytearray(2)
        i2c.readfrom_mem_into(0x76, 0xFA, two)
        print(bytes(two), i2c.readfrom_mem(0x76, 0xF3, 2))
        i2c.writeto(0x40, b"\\x02")
        i2c.writeto(0x23, b"\\x10")
        print(i2c.readfrom(0x40, 2), i2c.readfrom_mem(0x40, 1, 2), i2c.readfrom(0x23, 3))
    """
    assert play(code) == ["[35, 64, 118] b'`' b'bcde'", r"b'fg' b'\x00y'", "b'22' b'11' b'lux'"]
    with pytest.raises(ScriptError, match=r"supply one, as in board.i2c\[0x68\]"):
        play("machine.I2C(0).readfrom(0x68, 1)")


def test_a_uart_receives_by_polling_waiting_and_asyncio(play, lean_board):
    lean_board.uart = {0: ["$A\n", "$B\n"], 1: {0: b"now", 9: b"later"}}
    code = """
        import asyncio
        gps, other = machine.UART(0, 9600, timeout=5000), machine.UART(1)
        while not gps.any():
            pass
        print(gps.readline(), gps.readline(), time.ticks_ms())
        print(other.read(2), other.read(), other.read())
        async def listen():
            print(await asyncio.StreamReader(other).read(9), time.ticks_ms())
        asyncio.run(listen())
    """
    assert play(code) == [r"b'$A\n' b'$B\n' 2000", "b'no' b'w' None", "b'later' 9000"]


def test_select_waits_on_the_simulated_clock(play, lean_board):
    lean_board.uart[0] = {90: b"x"}
    code = """
        import select
        poller = select.poll()
        poller.register(machine.UART(0), select.POLLIN)
        for _ in range(2):
            print(len(poller.poll(60_000)), time.ticks_ms())
    """
    assert play(code) == ["0 60000", "1 90000"]


def test_threads_share_the_clock_and_locks(play):
    code = """
        import _thread
        lock, finished = _thread.allocate_lock(), []
        def work(name, ms):
            for _ in range(2):
                time.sleep_ms(ms)
                with lock:
                    print(name, time.ticks_ms())
                    time.sleep_ms(50)
            finished.append(name)
        _thread.start_new_thread(work, ("second", 120))
        work("first", 100)
        while len(finished) < 2:
            pass
        _thread.start_new_thread(lambda: {}["key"], ())
        time.sleep(1)
    """
    with pytest.raises(
        ScriptError, match="(?s)^first 100\nsecond 150\nfirst 250\nsecond 320.*KeyError"
    ):
        play(code)


@pytest.mark.parametrize(
    "body",
    [
        "while queue: print(queue.pop())",
        "n = len(queue)\n    if n: print(queue.pop())",
        "if queue: print(queue.pop())\n    led.toggle()",
        "if queue: print(queue.pop())\n    gc.collect()",
        "s = machine.disable_irq(); x = queue[:]; queue.clear(); machine.enable_irq(s)\n"
        "    if x: print(*x)",
        "with lock:\n        while queue: print(queue.pop())",
    ],
    ids=["drain", "count", "toggle", "collect", "masked", "locked"],
)
@pytest.mark.parametrize(
    "source",
    [
        "machine.Timer(period=100, callback=lambda t: queue.append(time.ticks_ms() // 100))",
        "_thread.start_new_thread(sample, ())",
    ],
    ids=["timer", "thread"],
)
def test_a_loop_that_only_computes_lets_others_work(play, source, body):
    code = f"""
import _thread, gc
queue, lock, led = [], _thread.allocate_lock(), machine.Pin(25, machine.Pin.OUT)
def sample():
    while True:
        time.sleep_ms(100)
        with lock: queue.append(time.ticks_ms() // 100)
{source}
while True:
    {body}
"""
    assert play(code, cut_after_seconds=0.39) == ["1", "2", "3"]


@pytest.mark.parametrize("body", ["x = 1", "machine.SPI(0).write(b'x')"])
def test_a_scripts_loop_sees_its_thread_finish(lean_board, tmp_path, body):
    code = f"""
        import _thread, machine, time
        done = []
        _thread.start_new_thread(lambda: (time.sleep_ms(5), done.append(1)), ())
        while len(done) < 1: {body}
        print(time.ticks_ms())
    """
    assert lean_board.run(project(tmp_path, code, mount=False) / "main.py").output == "5\n"


def test_a_long_wait_in_a_loop_is_quick_under_a_watchdog_too(play):
    code = """
        dog, fed = machine.WDT(timeout=2000), []
        machine.Timer(period=1000, callback=lambda timer: fed.append(dog.feed()))
        while len(fed) < 300:
            x = 1
        print(time.ticks_ms())
    """
    assert play(code, timeout=30) == ["300000"]


@pytest.mark.parametrize(("body", "latest"), [("n += 1", 0.5), ("led.toggle()", 1)])
def test_the_watchdog_bites_a_loop_that_never_ends(play, lean_board, body, latest):
    lean_board.clock = 0
    play(f"machine.WDT(timeout=500); n = 0; led = machine.Pin(2)\nwhile 1: {body}", max_boots=1)
    assert play.run.resets == ("watchdog",) and 0.5 <= lean_board.clock < latest + 0.01


@pytest.mark.parametrize(
    ("decorator", "turns"), [("", 100_000), ("", 450_000), ("@micropython.viper", 3_000_000)]
)
def test_the_watchdog_spares_a_loop_that_a_board_would_finish(play, decorator, turns):
    code = f"""
        {decorator}
        def count():
            n = 0
            while n < {turns}:
                if n >= 0: n += 1
        dog = machine.WDT(timeout=1000)
        for _ in range(2):
            count()
            time.sleep_ms(500)
            dog.feed()
        print("done")
    """
    assert play(code, max_boots=1) == ["done"]


def test_a_timer_wakes_an_asyncio_task(play):
    code = """
        import uasyncio as asyncio
        flag = asyncio.ThreadSafeFlag()
        machine.Timer(period=700, callback=lambda timer: flag.set())
        async def spin():
            while time.ticks_ms() < 1000:
                await asyncio.sleep_ms(0)
        async def main():
            asyncio.create_task(spin())
            while True:
                await asyncio.wait_for(flag.wait(), 5)
                print(time.ticks_ms() // 100)
        asyncio.run(main())
    """
    assert play(code, cut_after_seconds=2.5) == ["7", "14", "21"]


def test_a_wait_that_nothing_can_end_is_an_error(play):
    with pytest.raises(ScriptError, match="never happens"):
        play("import _thread; lock = _thread.allocate_lock(); lock.acquire(); lock.acquire()")


@pytest.mark.parametrize(
    ("table", "values", "words"),
    [
        ("adc", {26: 1.65}, r"adc\[26\]: 1.65 is not a whole number from 0 to 65535"),
        ("adc", {26: []}, "the list is empty"),
        ("pins", {2: {"soon": 1}}, "times in seconds"),
        ("i2c", {0x48: {0: 0x1234}}, r"i2c\[0x48\]\[0\]: 4660 is not a byte"),
        ("i2c", {0xEC: {}}, "from 0 to 0x7F"),
        ("modules", {"dht.py": ""}, "a module's name"),
    ],
)
def test_a_wrong_supply_is_named(play, lean_board, table, values, words):
    setattr(lean_board, table, values)
    with pytest.raises(ValueError, match=words):
        play("")


@pytest.mark.parametrize(
    "call",
    ["gc.collect()", "gc.mem_free()", "time.sleep_us(10)", "spi.write(b'ab')", "os.listdir('/')"],
)
def test_a_polling_loop_is_hurried_whatever_it_calls(lean_board, tmp_path, call):
    main = f"""
        import gc, os, time
        spi, rung = machine.SPI(1), []
        machine.Timer(period=600_000, callback=rung.append)
        while not rung:
            {call}
        print(time.ticks_ms() // 1000)
    """
    assert lean_board.run(project(tmp_path, main, mount=False)).output == "600\n"
