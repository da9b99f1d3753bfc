// The nRF51's UART and timer, as far as QEMU models them.
//
// The chip has one UART and a rover needs three ports, so they share it: the byte 0xF8 + n, which
// UTF-8 never holds, says that the next byte belongs to machine.UART(n). All else is the console.
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stream.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_START_RX REGISTER(0x40002000)
#define UART_START_TX REGISTER(0x40002008)
#define UART_RX_READY REGISTER(0x40002108)
#define UART_TX_READY REGISTER(0x4000211C)
#define UART_INTERRUPT_ON REGISTER(0x40002304)
#define UART_INTERRUPT_OFF REGISTER(0x40002308)
#define UART_ENABLE REGISTER(0x40002500)
#define UART_RX REGISTER(0x40002518)
#define UART_TX REGISTER(0x4000251C)
#define TIMER_START REGISTER(0x40008000)
#define TIMER_CAPTURE REGISTER(0x40008040)
#define TIMER_WIDTH REGISTER(0x40008508)
#define TIMER_PRESCALER REGISTER(0x40008510)
#define TIMER_CAPTURED REGISTER(0x40008540)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define NVIC_ENABLE REGISTER(0xE000E100)
#define RESET_CONTROL REGISTER(0xE000ED0C)

enum { UART_IRQ = 2, RX_EVENT = 1 << 2, UART_PREFIX = 0xF8 };
enum { TICKS_PER_US = 16, SYSTICK_MS = 10, RING_BYTES = 2048 };

typedef struct {
    volatile uint32_t written, taken;
    bool open;
    uint8_t bytes[RING_BYTES];
} ring_t;

static ring_t rings[UART_COUNT + 1];
static int next_channel = CONSOLE;
static volatile bool paused, woken;
static volatile int32_t watchdog_left_ms;

void hardware_start(void) {
    channel_open(CONSOLE);
    UART_ENABLE = 4;
    UART_START_TX = 1;
    UART_START_RX = 1;
    UART_INTERRUPT_ON = RX_EVENT;
    NVIC_ENABLE = 1 << UART_IRQ;
    TIMER_WIDTH = 3; // 32 bits
    TIMER_PRESCALER = 0;
    TIMER_START = 1;
    SYSTICK_RELOAD = SYSTICK_MS * 1000 * TICKS_PER_US - 1;
    SYSTICK_CONTROL = 7; // processor clock, interrupt, run
}

void system_reset(void) {
    RESET_CONTROL = 0x05FA0004;
    for (;;) {
        __asm volatile("wfi");
    }
}

void watchdog_feed(uint32_t timeout_ms) {
    watchdog_left_ms = timeout_ms;
}

void systick_interrupt(void) {
    if (watchdog_left_ms > 0 && (watchdog_left_ms -= SYSTICK_MS) <= 0) {
        system_reset();
    }
}

void uart_interrupt(void) {
    woken = true;
    while (UART_RX_READY) {
        int channel = next_channel;
        ring_t *ring = &rings[channel];
        if (channel_waiting(channel) == RING_BYTES) {
            // Holds the host back, as USB does.
            UART_INTERRUPT_OFF = RX_EVENT;
            paused = true;
            return;
        }
        UART_RX_READY = 0;
        int value = UART_RX;
        next_channel = CONSOLE;
        if (channel == CONSOLE && value >= UART_PREFIX && value < UART_PREFIX + UART_COUNT) {
            next_channel = value - UART_PREFIX;
        } else if (channel == CONSOLE && value == mp_interrupt_char) {
            mp_sched_keyboard_interrupt();
        } else if (ring->open) {
            ring->bytes[ring->written % RING_BYTES] = value;
            ring->written++;
        }
    }
}

// Sleeps until input or the next tick, so that a waiting board costs the host nothing.
void hardware_idle(void) {
    __asm volatile("cpsid i");
    if (!woken) {
        __asm volatile("wfi");
    }
    woken = false;
    __asm volatile("cpsie i");
    mp_handle_pending(true);
}

void channel_open(int channel) {
    rings[channel].open = true;
}

size_t channel_waiting(int channel) {
    return rings[channel].written - rings[channel].taken;
}

uint8_t channel_take(int channel) {
    ring_t *ring = &rings[channel];
    uint8_t value = ring->bytes[ring->taken % RING_BYTES];
    ring->taken++;
    if (paused) {
        paused = false;
        UART_INTERRUPT_ON = RX_EVENT;
    }
    return value;
}

static void transmit(uint8_t value) {
    UART_TX_READY = 0;
    UART_TX = value;
    while (!UART_TX_READY) {
    }
}

void channel_write(int channel, const uint8_t *data, size_t length) {
    for (size_t i = 0; i < length; i++) {
        if (channel != CONSOLE) {
            transmit(UART_PREFIX + channel);
        }
        transmit(data[i]);
    }
}

int mp_hal_stdin_rx_chr(void) {
    while (!channel_waiting(CONSOLE)) {
        hardware_idle();
    }
    return channel_take(CONSOLE);
}

mp_uint_t mp_hal_stdout_tx_strn(const char *text, size_t length) {
    channel_write(CONSOLE, (const uint8_t *)text, length);
    return length;
}

uintptr_t mp_hal_stdio_poll(uintptr_t wanted) {
    return wanted & (MP_STREAM_POLL_WR | (channel_waiting(CONSOLE) ? MP_STREAM_POLL_RD : 0));
}

// With -icount shift=0 an instruction takes one nanosecond, so this clock counts instructions.
static uint64_t ticks(void) {
    static uint64_t total;
    TIMER_CAPTURE = 1;
    total += (uint32_t)(TIMER_CAPTURED - (uint32_t)total);
    return total;
}

mp_uint_t mp_hal_ticks_us(void) {
    return ticks() / TICKS_PER_US;
}

mp_uint_t mp_hal_ticks_ms(void) {
    return ticks() / (1000 * TICKS_PER_US);
}

void mp_hal_delay_ms(mp_uint_t duration_ms) {
    mp_uint_t start_ms = mp_hal_ticks_ms();
    while (mp_hal_ticks_ms() - start_ms < duration_ms) {
        hardware_idle();
    }
}
