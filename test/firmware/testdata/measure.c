/* Counts the instructions and the stack of marking, on an emulated board whose
 * clock advances with each instruction. It reads lines of: samples, encoding,
 * offset, amplitude and the sensitivity's upper 32 bits. */
#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sigmark.h"

#define LONGEST 1500
#define WINDOWS 20
#define PAINT 0xdeadbeefU
#define PAINTED_WORDS 1000
#define SYSTICK ((volatile uint32_t *)0xe000e010) /* control, reload, value */

void hmac_sha256(uint8_t mac[32], const uint8_t key[32], const void *message, size_t n);

SIGMARK_MEMORY(memory, LONGEST, 1);
static uint8_t flash[2][SIGMARK_RECORD_BYTES];
static uint32_t aes_ticks;

static uint32_t since(uint32_t then) { return (then - SYSTICK[2]) & 0xffffff; }

static int load(void *user, unsigned slot, uint8_t record[SIGMARK_RECORD_BYTES]) {
    (void)user;
    memcpy(record, flash[slot], SIGMARK_RECORD_BYTES);
    return 0;
}

static int save(void *user, unsigned slot, const uint8_t record[SIGMARK_RECORD_BYTES]) {
    (void)user;
    memcpy(flash[slot], record, SIGMARK_RECORD_BYTES);
    return 0;
}

static void measure(unsigned n, int whole, float offset, float amplitude, uint64_t sensitivity) {
    static const sigmark_platform platform = {sigmark_aes, load, save, NULL};
    static float floats[LONGEST];
    static int32_t counts[LONGEST];
    const sigmark_channel channel = {{1}, sensitivity, INT32_MIN, INT32_MAX, -FLT_MAX, FLT_MAX, 0};
    const sigmark_device device = {"board", 5, 1, {2}, n, 1, 2, 1, &channel};
    sigmark_marker marker;
    uint32_t mark_ticks = 0, hmac_ticks = 0, *top, then;
    unsigned words = PAINTED_WORDS;
    uint8_t mac[32];
    memset(flash, 0, sizeof flash);
    sigmark_init(&marker, &device, &platform, &memory);
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (unsigned i = 1; i <= PAINTED_WORDS; i++) {
        *(volatile uint32_t *)(top - i) = PAINT;
    }
    /* The first two count only for the stack: one saves a record, and one derives a key. */
    for (uint32_t window = 0; window < WINDOWS + 2; window++) {
        const size_t length = window == 1 ? 64 : n;
        for (unsigned i = 0; i < n; i++) {
            floats[i] = offset + amplitude * (float)(rand() % 2001 - 1000) / 1000;
            counts[i] = (int32_t)floats[i];
        }
        then = SYSTICK[2];
        if ((whole ? sigmark_mark_i32(&marker, 0, counts, length, 1800000000 + window / 4, 0)
                   : sigmark_mark_f32(&marker, 0, floats, length, 1800000000 + window / 4, 0)) != SIGMARK_OK) {
            exit(2);
        }
        mark_ticks += window < 2 ? 0 : since(then);
    }
    while (*(volatile uint32_t *)(top - words) == PAINT) {
        words--;
    }
    memset(floats, 0, sizeof floats);
    then = SYSTICK[2];
    hmac_sha256(mac, device.key, floats, 4 * n);
    hmac_ticks = since(then);
    then = SYSTICK[2];
    sigmark_aes(NULL, device.key, memory.stream, SIGMARK_STREAM_BYTES(n) / 16);
    aes_ticks = since(then);
    printf("%lu %lu %lu %u %u ", mark_ticks / WINDOWS, aes_ticks, hmac_ticks, 4 * words,
           n * (sizeof *memory.work + sizeof *memory.side) + SIGMARK_STREAM_BYTES(n) + sizeof marker + sizeof *memory.counters);
    for (int i = 0; i < 32; i++) {
        printf("%02x", mac[i]);
    }
    printf("\n");
}

int main(void) {
    FILE *in = fopen("in", "r");
    uint32_t then, loops = 500000;
    unsigned n, sensitivity;
    int whole;
    float offset, amplitude;
    SYSTICK[1] = 0xffffff;
    SYSTICK[0] = 5;
    then = SYSTICK[2];
    __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(loops) : : "cc", "memory");
    printf("%lu\n", since(then)); /* the ticks of a million instructions */
    while (fscanf(in, "%u %d %f %f %u", &n, &whole, &offset, &amplitude, &sensitivity) == 5) {
        measure(n, whole, offset, amplitude, (uint64_t)sensitivity << 32);
    }
    return 0;
}
