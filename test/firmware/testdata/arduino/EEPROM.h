// As much of Arduino as the example uses, on QEMU's MPS2 board. The EEPROM is a
// file of the host, so that it outlives a reset, and the converter is made up.
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#define REGISTERS(address) ((volatile uint32_t *)(address))
#define UART REGISTERS(0x40004000)    // data, state, control, interrupts, divider
#define TIMER REGISTERS(0x40000000)   // control, value, reload; it counts down at 25 MHz
#define SYSTICK REGISTERS(0xe000e010) // control, reload, value

enum { A0, LED_BUILTIN, OUTPUT };

static struct {
    void begin(long) { UART[4] = 16, UART[2] = 3; }
    long parseInt() {
        for (long v = 0;;) {
            while ((UART[1] & 2) == 0) {}
            const long digit = (long)UART[0] - '0';
            if (digit < 0 || digit > 9) return v;
            v = 10 * v + digit;
        }
    }
    int available() { return (UART[1] & 2) != 0 ? 12 : 0; } // the host sends whole lines
    void print(const char *text) {
        for (; *text != 0; UART[0] = *text++) {
            while ((UART[1] & 1) != 0) {}
        }
    }
    void println() { print("\r\n"); }
    void println(int v) {
        char line[16];
        snprintf(line, sizeof line, "%d\r\n", v);
        print(line);
    }
} Serial;

static struct {
    int file;
    uint8_t read(unsigned at) {
        uint8_t v = 0;
        lseek(file, (off_t)at, SEEK_SET), ::read(file, &v, 1);
        return v;
    }
    void update(unsigned at, uint8_t v) { lseek(file, (off_t)at, SEEK_SET), ::write(file, &v, 1); }
} EEPROM;

static uint32_t micros() {
    static uint64_t ticks;
    ticks += (uint32_t)(~TIMER[1] - ticks);
    return (uint32_t)(ticks / 25);
}

// A sawtooth with noise.
static int analogRead(int) {
    static uint32_t n, noise;
    noise = noise * 1664525 + 1013904223;
    return (int)(200 + n++ * 7 % 500 + (noise >> 26));
}

static void yield() { __asm__ volatile("wfi"); } // until the next tick
static void pinMode(int, int) {}
static void digitalWrite(int, bool failed) { if (failed) _exit(5); }

void setup(), loop();

int main() {
    EEPROM.file = open("eeprom", O_RDWR);
    TIMER[2] = TIMER[1] = UINT32_MAX, TIMER[0] = 1;
    SYSTICK[1] = 25000000 / 100, SYSTICK[0] = 7;
    for (setup();;) loop();
}
