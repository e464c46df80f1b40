/* Sigmark for microcontrollers: hides the keyed lattice mark in a window of
 * samples, in place. C99 or C++, with no heap, no global state and no operating
 * system. docs/how-to/firmware.md is the guide, and docs/reference/formats.md the format.
 *
 *     #include "sigmark_device.h"    // sigmark credential device ID --format c
 *     SIGMARK_MEMORY(memory, SIGMARK_WINDOW, SIGMARK_CHANNELS);
 *     static const sigmark_platform platform = {sigmark_aes, load, save, NULL};
 *     static sigmark_marker marker;
 *
 *     sigmark_init(&marker, &sigmark_this_device, &platform, &memory);
 *     sigmark_mark_i16(&marker, 0, samples, SIGMARK_WINDOW, unix_seconds, 0);
 *
 * A device has one marker, which one thread uses at a time. */
#ifndef SIGMARK_H
#define SIGMARK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SIGMARK_MIN_WINDOW 64   /* samples */
#define SIGMARK_RECORD_BYTES 80 /* of each of the two records in flash */

/* After any error the samples are as they were. Send them all the same: the
 * gateway reports them as unprotected. */
typedef enum {
    SIGMARK_OK = 0,
    SIGMARK_BAD_ARGUMENT = 1, /* a null pointer, no such channel, or too little memory */
    SIGMARK_BAD_LENGTH = 2,   /* under 64 samples, or more than the window and 63 */
    SIGMARK_BAD_SAMPLE = 3,   /* not finite, beyond full scale, or too large for the sensitivity */
    SIGMARK_TOO_COARSE = 4,   /* the samples' type or full scale has no room for the mark */
    SIGMARK_BAD_CLOCK = 5,    /* the time is before 2020, or has stepped back again */
    SIGMARK_NO_START = 6,     /* earlier boots have reserved all start times of this hour */
    SIGMARK_FLASH_FAILED = 7, /* load or save failed, or both records are damaged */
    SIGMARK_AES_FAILED = 8
} sigmark_status;

/* An end of full scale that samples may lie beyond. The mark then goes no further than they do. */
#define SIGMARK_FLOOR 1
#define SIGMARK_CEILING 2

/* The gateway's settings for a channel. sigmark_device.h holds them. */
typedef struct {
    uint8_t stream_key[32];     /* for whole windows */
    uint64_t sensitivity;       /* the bits of the gateway's double */
    int32_t int_min, int_max;   /* full scale, for whole numbers */
    float float_min, float_max; /* and for floats */
    uint32_t soft;              /* SIGMARK_FLOOR and SIGMARK_CEILING, or 0 */
} sigmark_channel;

/* The gateway's settings for a device. sigmark_device.h holds them. */
typedef struct {
    const char *id;
    uint8_t id_length;
    uint32_t key_version;
    uint8_t key[32];        /* gives the stream keys for a run's last window */
    uint32_t window;        /* samples */
    uint32_t era_seconds;   /* of a bare stream; 0 if the device sends frames */
    uint32_t slack_seconds; /* a bare stream rides out a clock step back of this much */
    uint16_t channel_count;
    const sigmark_channel *channels;
} sigmark_device;

/* What the board supplies. Each function returns 0 if it worked. */
typedef struct {
    /* Encrypts count blocks of 16 bytes in place, each by itself (ECB), with
     * AES-256. The blocks have no particular alignment. sigmark_aes will do. */
    int (*aes)(void *user, const uint8_t key[32], uint8_t *blocks, size_t count);
    /* Reads record 0 or 1. One that was never saved reads as all 0xff, or all 0. */
    int (*load)(void *user, unsigned slot, uint8_t record[SIGMARK_RECORD_BYTES]);
    /* Writes one record, and returns when it would survive a power cut. A cut may
     * ruin this record but not the other, so give each its own flash page. */
    int (*save)(void *user, unsigned slot, const uint8_t record[SIGMARK_RECORD_BYTES]);
    void *user;
} sigmark_platform;

/* Where a channel's numbering stands. The fields are private. */
typedef struct {
    uint64_t start;  /* of the last window */
    uint32_t second; /* its era, or for frames its second */
    uint32_t count;  /* windows since the last break */
    uint32_t index;  /* of the last window within its era */
    uint32_t length; /* of the last window; 0 if it was not marked */
    uint8_t lane, encoding;
} sigmark_counter;

/* The marker's work space. Define it with SIGMARK_MEMORY. */
typedef struct {
    uint32_t longest;
    uint16_t channel_count;
    int32_t *work;
    int16_t *side;
    uint8_t *stream;
    sigmark_counter *counters;
} sigmark_memory;

#define SIGMARK_STREAM_BYTES(samples) (128 + 96 * (((samples) + 63) / 64))

/* Defines static memory called name, for windows of up to longest samples. That
 * is SIGMARK_WINDOW for an endless stream, and 63 more if runs end. */
#define SIGMARK_MEMORY(name, longest, channels)                  \
    static int32_t name##_work[longest];                         \
    static int16_t name##_side[longest];                         \
    static uint8_t name##_stream[SIGMARK_STREAM_BYTES(longest)]; \
    static sigmark_counter name##_counters[channels];            \
    static const sigmark_memory name = {longest, channels, name##_work, name##_side, name##_stream, name##_counters}

/* A device's marker. The fields are private. */
typedef struct {
    const sigmark_device *device;
    const sigmark_platform *platform;
    const sigmark_memory *memory;
    uint32_t from, spare_from; /* the first second that each lane may use */
    uint32_t until;            /* the first second that is not reserved */
    uint8_t lane, spare;
} sigmark_marker;

/* Call once after each boot. The three structures must outlive the marker. */
sigmark_status sigmark_init(sigmark_marker *marker, const sigmark_device *device, const sigmark_platform *platform,
                            const sigmark_memory *memory);

/* Marks the channel's next window, and checks the result as it is rounded.
 * seconds and nanoseconds are the Unix time of its first sample; a bare stream
 * needs only the seconds. The first call, and one each hour, saves a record. */
sigmark_status sigmark_mark_i16(sigmark_marker *marker, uint16_t channel, int16_t *samples, size_t count,
                                uint32_t seconds, uint32_t nanoseconds);
sigmark_status sigmark_mark_i32(sigmark_marker *marker, uint16_t channel, int32_t *samples, size_t count,
                                uint32_t seconds, uint32_t nanoseconds);
sigmark_status sigmark_mark_f32(sigmark_marker *marker, uint16_t channel, float *samples, size_t count,
                                uint32_t seconds, uint32_t nanoseconds);

/* For a device that measures in bursts: how many of the samples in hand make
 * the next window, or 0 to wait for more. If a whole run has under 64 samples,
 * mark them all the same, so that the marker knows of them: it refuses. */
size_t sigmark_next_window(const sigmark_device *device, size_t in_hand, int run_has_ended);

/* The most bytes that a frame of so many samples takes. */
#define SIGMARK_FRAME_BYTES(samples) (95 + 4 * (samples))

/* Writes the window that the channel marked last as a frame, to be published on
 * SIGMARK_SUBJECT. Returns its length, or 0 if the device is bare, the last
 * window was not marked, or capacity is too small. */
size_t sigmark_frame(const sigmark_marker *marker, uint16_t channel, const void *samples, uint8_t *frame,
                     size_t capacity);

/* AES-256 in software, with no branch or address that depends on a secret. */
int sigmark_aes(void *user, const uint8_t key[32], uint8_t *blocks, size_t count);

#ifdef __cplusplus
}
#endif

#endif
