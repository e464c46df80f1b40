/* Plays the requests in the file "in" on the library, and writes the replies to
 * "out". driver_test.go holds the other side. Numbers are little-endian. */
#include <stdio.h>
#include <stdlib.h>

#include "sigmark.c" /* the vectors name their own start, which the API does not allow */

#define LONGEST 4200
#define MOST_CHANNELS 300

enum { BOOT = 1, MARK, VECTOR, CUT_POWER, DAMAGE, MISUSE };

SIGMARK_MEMORY(memory, LONGEST, MOST_CHANNELS);

static FILE *in, *out;
static uint8_t flash[2][SIGMARK_RECORD_BYTES];
static uint32_t saves, bytes_before_cut = UINT32_MAX;
static int aes_is_broken;
static sigmark_marker marker;
static sigmark_device device;

static void get(void *p, size_t n) {
    if (fread(p, 1, n, in) != n) {
        exit(2);
    }
}

static uint32_t get32(void) {
    uint32_t v;
    get(&v, sizeof v);
    return v;
}

static void put32(uint32_t v) { fwrite(&v, sizeof v, 1, out); }

static int load_slot(void *user, unsigned slot, uint8_t record[SIGMARK_RECORD_BYTES]) {
    (void)user;
    memcpy(record, flash[slot], SIGMARK_RECORD_BYTES);
    return 0;
}

/* Flash is erased, and then written a byte at a time. */
static int save_slot(void *user, unsigned slot, const uint8_t record[SIGMARK_RECORD_BYTES]) {
    const int cut = bytes_before_cut <= SIGMARK_RECORD_BYTES;
    (void)user;
    saves++;
    memset(flash[slot], 0xff, SIGMARK_RECORD_BYTES);
    memcpy(flash[slot], record, cut ? bytes_before_cut : SIGMARK_RECORD_BYTES);
    bytes_before_cut = UINT32_MAX;
    return cut;
}

static int aes(void *user, const uint8_t key[32], uint8_t *blocks, size_t count) {
    return aes_is_broken || sigmark_aes(user, key, blocks, count);
}

static const sigmark_platform platform = {aes, load_slot, save_slot, NULL};

/* Every channel has the same settings. */
static void boot(void) {
    static sigmark_channel channels[MOST_CHANNELS];
    device.id = "board";
    device.id_length = 5;
    device.key_version = get32();
    get(device.key, 32);
    device.window = get32();
    device.era_seconds = get32();
    device.slack_seconds = get32();
    device.channel_count = MOST_CHANNELS;
    device.channels = channels;
    get(&channels[0], offsetof(sigmark_channel, soft) + sizeof channels[0].soft);
    for (size_t i = 1; i < MOST_CHANNELS; i++) {
        channels[i] = channels[0];
    }
    if (sigmark_init(&marker, &device, &platform, &memory) != SIGMARK_OK) {
        exit(3);
    }
}

/* The samples and the frame are on the heap at their exact size, where the sanitizer sees an overrun. */
static void play(uint32_t request) {
    const uint16_t channel = (uint16_t)get32();
    const encoding type = (encoding)get32();
    const uint32_t n = get32(), seconds = get32(), nanoseconds = get32();
    const size_t bytes = n * (type == INT16 ? 2 : 4), room = SIGMARK_FRAME_BYTES(0) - 59 + bytes;
    void *samples = malloc(bytes);
    uint8_t *frame = malloc(room);
    uint32_t score = 0;
    uint64_t start = (uint64_t)seconds << 32 | nanoseconds;
    size_t frame_bytes = 0;
    sigmark_status status;
    get(samples, bytes);
    if (request == VECTOR) {
        window w = window_of(&marker, channel, samples, n, type);
        lattice l;
        draw_stream(&marker, channel, start, n);
        measure(&w, &l, &score);
        status = embed(&marker, channel, samples, n, type);
    } else {
        status = type == INT16   ? sigmark_mark_i16(&marker, channel, samples, n, seconds, nanoseconds)
                 : type == INT32 ? sigmark_mark_i32(&marker, channel, samples, n, seconds, nanoseconds)
                                 : sigmark_mark_f32(&marker, channel, samples, n, seconds, nanoseconds);
        start = memory.counters[channel].start;
        frame_bytes = sigmark_frame(&marker, channel, samples, frame, room);
    }
    put32(status), put32(score), put32(saves), put32((uint32_t)frame_bytes);
    fwrite(&start, sizeof start, 1, out);
    fwrite(memory.stream, 1, 32, out);
    fwrite(flash, 1, sizeof flash, out);
    fwrite(samples, 1, bytes, out);
    fwrite(frame, 1, frame_bytes, out);
    free(samples);
    free(frame);
}

#define EXPECT(got, want) ((got) == (want) ? (void)0 : (printf("line %d: %s\n", __LINE__, #got), exit(4)))

/* For a framed device with windows of 100. */
static void misuse(void) {
    static int16_t samples[200], zeros[200];
    static uint8_t frame[SIGMARK_FRAME_BYTES(100)];
    const uint32_t now = 1800000000;
    sigmark_marker other;
    sigmark_device wrong = device;
    sigmark_memory small = memory;
    sigmark_platform lacking = platform;
    sigmark_channel insensitive = device.channels[0];

    EXPECT(sigmark_init(NULL, &device, &platform, &memory), SIGMARK_BAD_ARGUMENT);
    EXPECT(sigmark_init(&other, NULL, &platform, &memory), SIGMARK_BAD_ARGUMENT);
    lacking.save = NULL;
    EXPECT(sigmark_init(&other, &device, &lacking, &memory), SIGMARK_BAD_ARGUMENT);
    small.longest = 99;
    EXPECT(sigmark_init(&other, &device, &platform, &small), SIGMARK_BAD_ARGUMENT);
    wrong.window = 63;
    EXPECT(sigmark_init(&other, &wrong, &platform, &memory), SIGMARK_BAD_ARGUMENT);
    insensitive.sensitivity = 0;
    wrong = device, wrong.channels = &insensitive, wrong.channel_count = 1;
    EXPECT(sigmark_init(&other, &wrong, &platform, &memory), SIGMARK_BAD_ARGUMENT);
    EXPECT(sigmark_mark_i16(&other, 0, samples, 100, now, 0), SIGMARK_BAD_ARGUMENT);
    small.longest = 100;
    EXPECT(sigmark_init(&other, &device, &platform, &small), SIGMARK_OK);
    EXPECT(sigmark_mark_i16(&other, 0, samples, 101, now, 0), SIGMARK_BAD_ARGUMENT);

    EXPECT(sigmark_mark_i16(NULL, 0, samples, 100, now, 0), SIGMARK_BAD_ARGUMENT);
    EXPECT(sigmark_mark_i16(&marker, MOST_CHANNELS, samples, 100, now, 0), SIGMARK_BAD_ARGUMENT);
    EXPECT(sigmark_mark_i16(&marker, 0, NULL, 100, now, 0), SIGMARK_BAD_ARGUMENT);
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 100, now, 1000000000), SIGMARK_BAD_ARGUMENT);
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 63, now, 0), SIGMARK_BAD_LENGTH);
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 164, now, 0), SIGMARK_BAD_LENGTH);
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 100, 12, 0), SIGMARK_BAD_CLOCK);
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 100, UINT32_MAX, 0), SIGMARK_BAD_CLOCK);
    aes_is_broken = 1;
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 100, now, 0), SIGMARK_AES_FAILED);
    aes_is_broken = 0;
    EXPECT(memcmp(samples, zeros, sizeof zeros), 0);
    EXPECT(sigmark_frame(&marker, 0, samples, frame, sizeof frame), 0);
    EXPECT(sigmark_mark_i16(&marker, 0, samples, 100, now + 1, 0), SIGMARK_OK);
    EXPECT(sigmark_frame(&marker, 0, samples, frame, 235), 0);
    EXPECT(sigmark_frame(&marker, 0, samples, frame, 236), 236);

    EXPECT(sigmark_next_window(&device, 163, 0), 0);
    EXPECT(sigmark_next_window(&device, 163, 1), 163);
    EXPECT(sigmark_next_window(&device, 164, 0), 100);
    EXPECT(sigmark_next_window(&device, 164, 1), 100);
}

int main(void) {
    uint32_t request;
    in = fopen("in", "rb");
    out = fopen("out", "wb");
    memset(flash, 0xff, sizeof flash);
    while (fread(&request, sizeof request, 1, in) == 1) {
        if (request == BOOT) {
            boot();
        } else if (request == CUT_POWER) {
            bytes_before_cut = get32();
        } else if (request == DAMAGE) {
            flash[get32()][20] ^= 1;
        } else if (request == MISUSE) {
            misuse();
        } else {
            play(request);
        }
    }
    return fclose(in) | fclose(out);
}
