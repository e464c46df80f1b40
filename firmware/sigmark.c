/* The lattice mark of docs/reference/formats.md in fixed point. The parts, in order: AES,
 * key derivation, the transform, marking one window, start times, and the API.
 *
 * It assumes two's complement with an arithmetic >>, and IEEE 754 floats. It
 * does not assume that an int has more than 16 bits. */
#include "sigmark.h"

#include <string.h>

typedef char shift_keeps_the_sign[(-5 >> 1) == -3 ? 1 : -1];
typedef char float_has_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

/* The inner loops are fast only once their constant arguments are folded in.
 * APART keeps a function's stack out of its caller's while the AES runs. */
#if defined(__GNUC__)
#define FOLDED static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#else
#define FOLDED static inline
#define APART static
#endif

FOLDED uint32_t load_le(const uint8_t *p) {
    return (uint32_t)p[0] | (uint32_t)p[1] << 8 | (uint32_t)p[2] << 16 | (uint32_t)p[3] << 24;
}

FOLDED int little_endian(void) {
    const uint16_t one = 1;
    return *(const uint8_t *)&one == 1;
}

FOLDED void store_word(uint8_t *p, uint32_t v) {
    if (little_endian()) {
        memcpy(p, &v, sizeof v);
    } else {
        for (size_t i = 0; i < sizeof v; i++) {
            p[i] = (uint8_t)(v >> 8 * i);
        }
    }
}

FOLDED void store_be(uint8_t *p, uint32_t v) {
    store_word(p, v >> 24 | (v >> 8 & 0xff00U) | (v & 0xff00U) << 8 | v << 24);
}

FOLDED uint32_t rotate(uint32_t v, unsigned right) { return v >> right | v << ((32 - right) & 31); }

/* ---- AES-256 ----------------------------------------------------------------
 *
 * Two blocks at a time, bitsliced: word b holds bit b of all 32 bytes, at place
 * 8 * row + 2 * column + block. An odd round leaves out ShiftRows and mixes the
 * bytes where they are; the next shifts twice (Adomnicai and Peyrin's semi-fixslicing). */

#define AES_ROUNDS 14
#define EACH_BYTE(byte) (UINT32_C(0x01010101) * (byte))

/* The S-box as Boyar and Peralta's circuit, with the names that it has there. */
static void substitute(uint32_t q[8]) {
    const uint32_t x0 = q[7], x1 = q[6], x2 = q[5], x3 = q[4], x4 = q[3], x5 = q[2], x6 = q[1], x7 = q[0];

    const uint32_t y14 = x3 ^ x5, y13 = x0 ^ x6, y9 = x0 ^ x3, y8 = x0 ^ x5, t0 = x1 ^ x2, y1 = t0 ^ x7;
    const uint32_t y4 = y1 ^ x3, y12 = y13 ^ y14, y2 = y1 ^ x0, y5 = y1 ^ x6, y3 = y5 ^ y8, t1 = x4 ^ y12;
    const uint32_t y15 = t1 ^ x5, y20 = t1 ^ x1, y6 = y15 ^ x7, y10 = y15 ^ t0, y11 = y20 ^ y9, y7 = x7 ^ y11;
    const uint32_t y17 = y10 ^ y11, y19 = y10 ^ y8, y16 = t0 ^ y11, y21 = y13 ^ y16, y18 = x0 ^ y16;

    const uint32_t t2 = y12 & y15, t7 = y13 & y16, t12 = y9 & y11, t14 = (y14 & y17) ^ t12, t16 = (y8 & y10) ^ t12;
    const uint32_t t21 = (y3 & y6) ^ t2 ^ t14 ^ y20, t22 = (y4 & x7) ^ t2 ^ t16 ^ y19;
    const uint32_t t23 = (y5 & y1) ^ t7 ^ t14 ^ y21, t24 = (y2 & y7) ^ t7 ^ t16 ^ y18;
    const uint32_t t25 = t21 ^ t22, t26 = t21 & t23, t27 = t24 ^ t26, t29 = (t25 & t27) ^ t22;
    const uint32_t t33 = ((t22 ^ t26) & (t23 ^ t24)) ^ t24, t36 = t24 & (t27 ^ t33), t37 = t36 ^ t23 ^ t33;
    const uint32_t t40 = t25 ^ (t29 & (t27 ^ t36));
    const uint32_t t41 = t40 ^ t37, t42 = t29 ^ t33, t43 = t29 ^ t40, t44 = t33 ^ t37, t45 = t42 ^ t41;

    const uint32_t z2 = t33 & x7, z3 = t43 & y16, z4 = t40 & y1, z5 = t29 & y7, z7 = t45 & y17;
    const uint32_t z10 = t37 & y3, z12 = t43 & y13, z16 = t45 & y14;
    const uint32_t t46 = (t42 & y9) ^ z16, t48 = z5 ^ (t40 & y5), t53 = (t44 & y15) ^ z3, t57 = z2 ^ z12 ^ t53;
    const uint32_t t58 = z4 ^ t46, t59 = z3 ^ (t42 & y11) ^ z7, t62 = z7 ^ (t41 & y10) ^ t58;
    const uint32_t t63 = (t44 & y12) ^ z10 ^ t58, t64 = z4 ^ t59, t65 = (t29 & y2) ^ t57 ^ t62, t66 = (t37 & y6) ^ t63;

    q[7] = t59 ^ t63;
    q[6] = ~(t64 ^ t53 ^ t66);
    q[5] = ~(z16 ^ (t41 & y8) ^ t64 ^ t65);
    q[4] = t53 ^ t66;
    q[3] = z2 ^ z5 ^ t66;
    q[2] = z10 ^ (t33 & y4) ^ t65;
    q[1] = ~(z12 ^ t48 ^ t62);
    q[0] = ~(t48 ^ t46 ^ t57);
}

FOLDED void exchange(uint32_t *low, uint32_t *high, unsigned distance, uint32_t mask) {
    const uint32_t t = (*low >> distance ^ *high) & mask;
    *high ^= t;
    *low ^= t << distance;
}

/* Turns eight words, each a column of a block, into the eight bit planes, or back. */
static void transpose(uint32_t q[8]) {
    for (uint32_t *half = q; half != q + 8; half += 4) {
        uint32_t a = half[0], b = half[1], c = half[2], d = half[3];
        exchange(&a, &b, 1, EACH_BYTE(0x55)), exchange(&c, &d, 1, EACH_BYTE(0x55));
        exchange(&a, &c, 2, EACH_BYTE(0x33)), exchange(&b, &d, 2, EACH_BYTE(0x33));
        half[0] = a, half[1] = b, half[2] = c, half[3] = d;
    }
    for (const uint32_t *end = q + 4; q != end; q++) {
        exchange(q, q + 4, 4, EACH_BYTE(0x0f));
    }
}

static void slice(uint32_t q[8], const uint8_t *first, const uint8_t *second) {
    for (size_t column = 0; column < 4; column++) {
        q[2 * column] = load_le(first + 4 * column);
        q[2 * column + 1] = load_le(second + 4 * column);
    }
    transpose(q);
}

/* Brings to each place what is so many rows down and columns to the right. */
FOLDED uint32_t neighbour(uint32_t plane, unsigned rows, unsigned columns) {
    const unsigned bits = 2 * (columns & 3);
    const uint32_t stays = EACH_BYTE(0xffU >> bits);
    return (rotate(plane, 8 * rows + bits) & stays) | (rotate(plane, (8 * rows + bits + 24) & 31) & ~stays);
}

FOLDED uint32_t shift_rows_twice(uint32_t plane) {
    const uint32_t t = (plane ^ plane >> 4) & 0x0f000f00U;
    return plane ^ t ^ t << 4;
}

FOLDED uint32_t unshift_rows(uint32_t plane) {
    const uint32_t odd = (plane & 0x00ff00ffU) | (plane << 2 & 0xfc00fc00U) | (plane >> 6 & 0x03000300U);
    const uint32_t t = (odd ^ odd >> 4) & 0x0f0f0000U;
    return odd ^ t ^ t << 4;
}

/* One plane of MixColumns and the round key. carry is what doubling brings into
 * this plane, and the result what it takes from it. */
FOLDED uint32_t mix_plane(uint32_t *plane, uint32_t carry, uint32_t key, unsigned odd) {
    const uint32_t here = odd ? *plane : shift_rows_twice(*plane);
    const uint32_t below = neighbour(here, 1, odd), pair = here ^ below;
    *plane = carry ^ below ^ neighbour(pair, 2, 2 * odd) ^ key;
    return pair;
}

FOLDED void mix_columns(uint32_t q[8], const uint32_t key[8], unsigned odd) {
    const uint32_t top = mix_plane(&q[7], 0, key[7], odd);
    uint32_t carry = mix_plane(&q[0], top, key[0], odd);
    carry = mix_plane(&q[1], carry ^ top, key[1], odd);
    carry = mix_plane(&q[2], carry, key[2], odd);
    carry = mix_plane(&q[3], carry ^ top, key[3], odd);
    carry = mix_plane(&q[4], carry ^ top, key[4], odd);
    carry = mix_plane(&q[5], carry, key[5], odd);
    q[7] ^= mix_plane(&q[6], carry, key[6], odd);
}

static void expand_key(uint32_t keys[AES_ROUNDS + 1][8], const uint8_t key[32]) {
    slice(keys[0], key, key);
    slice(keys[1], key + 16, key + 16);
    for (unsigned round = 2; round <= AES_ROUNDS; round++) {
        uint32_t *next = keys[round];
        const unsigned turn = round % 2 == 0 ? 8 : 0;
        memcpy(next, keys[round - 1], sizeof keys[0]);
        substitute(next);
        if (turn != 0) {
            next[round / 2 - 1] ^= 0xc000U; /* the round constant, where the turn takes it to the first row */
        }
        for (size_t b = 0; b < 8; b++) {
            uint32_t plane = keys[round - 2][b] ^ (rotate(next[b], turn) >> 6 & EACH_BYTE(0x03));
            plane ^= plane << 2 & EACH_BYTE(0xfc);
            next[b] = plane ^ (plane << 4 & EACH_BYTE(0xf0));
        }
    }
    for (unsigned round = 1; round < AES_ROUNDS; round += 2) {
        for (size_t b = 0; b < 8; b++) {
            keys[round][b] = unshift_rows(keys[round][b]);
        }
    }
}

FOLDED void aes_round(uint32_t q[8], const uint32_t key[8], unsigned round) {
    if (round % 2 == 1) {
        mix_columns(q, key, 1);
    } else {
        mix_columns(q, key, 0);
    }
}

int sigmark_aes(void *user, const uint8_t key[32], uint8_t *blocks, size_t count) {
    uint32_t keys[AES_ROUNDS + 1][8], q[8];
    (void)user;
    expand_key(keys, key);
    for (size_t i = 0; i < count; i += 2) {
        uint8_t *first = blocks + 16 * i, *second = i + 1 < count ? first + 16 : first;
        slice(q, first, second);
        for (size_t b = 0; b < 8; b++) {
            q[b] ^= keys[0][b];
        }
        for (unsigned round = 1; round < AES_ROUNDS; round++) {
            substitute(q);
            aes_round(q, keys[round], round);
        }
        substitute(q);
        for (size_t b = 0; b < 8; b++) {
            q[b] = shift_rows_twice(q[b]) ^ keys[AES_ROUNDS][b];
        }
        transpose(q);
        for (size_t column = 0; column < 4; column++) {
            store_word(first + 4 * column, q[2 * column]);
            store_word(second + 4 * column, q[2 * column + 1]);
        }
    }
    return 0;
}

/* ---- Key derivation ---------------------------------------------------------
 *
 * Only a window of another length than the device's needs it, so this SHA-256
 * is written to be small. */

static void sha256_block(uint32_t state[8], const uint8_t block[64]) {
    static const uint32_t constants[64] = {
        0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
        0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
        0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
        0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
        0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
        0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
        0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
        0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2};
    uint32_t w[16] = {0}, v[8];
    memcpy(v, state, sizeof v);
    for (size_t i = 0; i < 64; i++) {
        w[i / 4] = w[i / 4] << 8 | block[i];
    }
    for (size_t i = 0; i < 64; i++) {
        const uint32_t a = v[0], e = v[4], far = w[(i + 1) % 16], near = w[(i + 14) % 16];
        const uint32_t t = v[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + ((e & v[5]) ^ (~e & v[6])) +
                           constants[i] + w[i % 16];
        const uint32_t u = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & v[1]) | (v[2] & (a | v[1])));
        w[i % 16] += (rotate(far, 7) ^ rotate(far, 18) ^ far >> 3) + w[(i + 9) % 16] +
                     (rotate(near, 17) ^ rotate(near, 19) ^ near >> 10);
        v[7] = v[6], v[6] = v[5], v[5] = e, v[4] = v[3] + t;
        v[3] = v[2], v[2] = v[1], v[1] = a, v[0] = t + u;
    }
    for (size_t i = 0; i < 8; i++) {
        state[i] += v[i];
    }
}

/* One of HMAC's two hashes, over a message of 32 bytes, which it replaces. */
static void hmac_half(const uint8_t key[32], uint8_t pad, uint8_t message[32]) {
    static const uint32_t initial[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                        0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};
    uint32_t state[8];
    uint8_t block[64];
    memcpy(state, initial, sizeof state);
    for (size_t i = 0; i < 64; i++) {
        block[i] = (uint8_t)(i < 32 ? key[i] ^ pad : pad);
    }
    sha256_block(state, block);
    memset(block, 0, sizeof block);
    memcpy(block, message, 32);
    block[32] = 0x80;
    block[62] = 3; /* 768 bits in all */
    sha256_block(state, block);
    for (size_t i = 0; i < 8; i++) {
        store_be(message + 4 * i, state[i]);
    }
}

APART void derive_stream_key(uint8_t out[32], const uint8_t key[32], uint32_t length, uint64_t sensitivity) {
    static const char label[] = "sigmark v1 lattice"; /* and its zero byte */
    memcpy(out, label, sizeof label);
    store_be(out + 19, length);
    store_be(out + 23, (uint32_t)(sensitivity >> 32));
    store_be(out + 27, (uint32_t)sensitivity);
    out[31] = 1;
    hmac_half(key, 0x36, out);
    hmac_half(key, 0x5c, out);
}

/* ---- The transform ----------------------------------------------------------
 *
 * Values are whole numbers of a unit: the power of two of which the sensitivity
 * holds 1,024 to 2,047. Where there is room they have up to FINE more bits.
 * The transform keeps a window's norm, so no value outgrows the largest sample
 * times the root of the length. If that fits NARROW_BITS, a value is an int32.
 * Otherwise it is wide: work[i] * 65536 + side[i].
 *
 * A sign is applied as an exclusive or, which is off by one in the last place.
 * A layer gains the root of 8, so columns drop one bit first and rows two. */

#define CARRIERS 32
#define BLOCK 64
#define BLOCK_SIGNS 48
#define DRAW_BYTES 128
#define UNIT_BITS 10
#define FINE 4
#define NARROW_BITS 30
#define WIDE_BITS 46

typedef enum { FLOAT32 = 1, INT16 = 3, INT32 = 4 } encoding; /* as in a frame */

/* A window that is being marked. */
typedef struct {
    void *samples;
    size_t length;
    encoding type;
    const sigmark_channel *channel;
    int32_t *work;
    int16_t *side;         /* after the first projection: the change to each sample, in units */
    const uint8_t *stream; /* the window's secrets */
    int shift;             /* a sample of 1 is 2^shift units */
    int root_bits;         /* the root of the length is at most 2^root_bits */
    int32_t least, most;   /* full scale; for floats, its ranks */
    int wide;
    int roomy;   /* neither rounding nor full scale can harm the mark */
    int clipped; /* full scale has harmed it */
} window;

/* What the samples and the carriers have to do with each other. */
typedef struct {
    /* For a carrier that sums few or many places: 1 / (sensitivity * root of that
     * count) is root / 2^(72 + root_shift), and the count times root is divisor. */
    uint64_t root[2];
    int root_shift[2];
    int32_t divisor[2];
    int16_t unmarked[CARRIERS], residual[CARRIERS]; /* in 1/65536 of a step */
} lattice;

FOLDED void butterfly(int32_t *a, int32_t *b) {
    const int32_t sum = *a + *b;
    *b = *a - *b;
    *a = sum;
}

FOLDED int32_t sign_mask(uint32_t signs, unsigned bit) { return -(int32_t)(signs >> bit & 1); }

/* Signs and a Hadamard transform on eight values, stride apart. The signs are as
 * far apart, those of the first four in low and of the others in high. */
FOLDED void hadamard(int32_t *x, size_t stride, unsigned drop, uint32_t low, uint32_t high) {
    const unsigned gap = (unsigned)stride;
    int32_t a = x[0] >> drop ^ sign_mask(low, 0), b = x[stride] >> drop ^ sign_mask(low, gap);
    int32_t c = x[2 * stride] >> drop ^ sign_mask(low, 2 * gap), d = x[3 * stride] >> drop ^ sign_mask(low, 3 * gap);
    int32_t e = x[4 * stride] >> drop ^ sign_mask(high, 0), f = x[5 * stride] >> drop ^ sign_mask(high, gap);
    int32_t g = x[6 * stride] >> drop ^ sign_mask(high, 2 * gap), h = x[7 * stride] >> drop ^ sign_mask(high, 3 * gap);
    butterfly(&a, &b), butterfly(&c, &d), butterfly(&a, &c), butterfly(&b, &d);
    butterfly(&e, &f), butterfly(&g, &h), butterfly(&e, &g), butterfly(&f, &h);
    x[0] = a + e, x[stride] = b + f, x[2 * stride] = c + g, x[3 * stride] = d + h;
    x[4 * stride] = a - e, x[5 * stride] = b - f, x[6 * stride] = c - g, x[7 * stride] = d - h;
}

APART void columns(int32_t *x, const uint8_t signs[8]) {
    uint32_t low = load_le(signs), high = load_le(signs + 4);
    const int32_t *end = x + 8;
    do {
        hadamard(x, 8, 1, low, high);
        low >>= 1, high >>= 1;
    } while (++x != end);
}

APART void rows(int32_t *x, const uint8_t signs[8]) {
    const uint8_t *end = signs + 8;
    do {
        hadamard(x, 1, 2, *signs, (uint32_t)*signs >> 4);
        x += 8;
    } while (++signs != end);
}

FOLDED int64_t get_wide(const window *w, size_t i) { return (int64_t)w->work[i] * 65536 + w->side[i]; }

APART void put_wide(const window *w, size_t i, int64_t v) {
    w->work[i] = (int32_t)((v + 32768) >> 16);
    w->side[i] = (int16_t)(((v + 32768) & 0xffff) - 32768);
}

/* A layer on wide values. The Hadamard transform is linear and exact, so the
 * upper and the lower parts go through it separately. */
APART void wide_layer(int32_t *upper, int16_t *lower, const uint8_t signs[8], int by_rows) {
    const size_t stride = by_rows ? 1 : 8, next = by_rows ? 8 : 1;
    const unsigned drop = by_rows ? 2 : 1;
    for (size_t first = 0; first < 8 * next; first += next) {
        int32_t parts[2][8];
        for (size_t k = 0, i = first; k < 8; k++, i += stride) {
            const int32_t sign = sign_mask(signs[i / 8], (unsigned)(i % 8)), high = upper[i] >> drop;
            const int32_t low = ((upper[i] - high * (1 << drop)) * 65536 + lower[i]) >> drop;
            parts[0][k] = (high ^ sign) - sign;
            parts[1][k] = low ^ sign;
        }
        for (size_t part = 0; part < 2; part++) {
            hadamard(parts[part], 1, 0, 0, 0);
        }
        for (size_t k = 0, i = first; k < 8; k++, i += stride) {
            const int32_t low = parts[1][k] + 32768;
            upper[i] = parts[0][k] + (low >> 16);
            lower[i] = (int16_t)((low & 0xffff) - 32768);
        }
    }
}

/* The last block overlaps the one before it, unless the length is a multiple of 64. */
static size_t block_at(const window *w, size_t block) {
    return (block + 1) * BLOCK <= w->length ? block * BLOCK : w->length - BLOCK;
}

static size_t block_count(const window *w) { return (w->length + BLOCK - 1) / BLOCK; }

static const uint8_t *signs_of(const window *w, size_t stage, size_t block) {
    return w->stream + DRAW_BYTES + BLOCK_SIGNS * (stage * block_count(w) + block);
}

static void mix(const window *w, size_t stage) {
    for (size_t block = 0; block < block_count(w); block++) {
        const size_t at = block_at(w, block);
        const uint8_t *signs = signs_of(w, stage, block);
        for (int layer = 0; layer < 6; layer++, signs += 8) {
            if (w->wide) {
                wide_layer(w->work + at, w->side + at, signs, layer % 2);
            } else {
                (layer % 2 == 0 ? columns : rows)(w->work + at, signs);
            }
        }
    }
}

/* Backwards, each layer's signs come after it, and so before the next one down. */
static void unmix(const window *w, size_t stage) {
    static const uint8_t no_signs[8] = {0};
    for (size_t block = block_count(w); block-- > 0;) {
        int32_t *x = w->work + block_at(w, block);
        const uint8_t *signs = signs_of(w, stage, block);
        for (size_t layer = 6; layer > 0; layer--) {
            (layer % 2 == 0 ? rows : columns)(x, layer == 6 ? no_signs : signs + 8 * layer);
        }
        for (size_t row = 0; row < 8; row++) {
            for (uint32_t s = 0x100U | signs[row]; s != 1; s >>= 2, x += 2) {
                x[0] ^= sign_mask(s, 0), x[1] ^= sign_mask(s, 1);
            }
        }
    }
}

/* The upper 64 bits of a product, to within 2. */
static uint64_t upper_product(uint64_t a, uint64_t b) {
    const uint32_t a1 = (uint32_t)(a >> 32), a0 = (uint32_t)a, b1 = (uint32_t)(b >> 32), b0 = (uint32_t)b;
    return (uint64_t)a1 * b1 + ((uint64_t)a1 * b0 >> 32) + ((uint64_t)a0 * b1 >> 32);
}

#define ROOT_HALF UINT64_C(0xb504f333f9de6484) /* of 2^64 */

APART int64_t scale_wide(int64_t v) {
    const int64_t sign = v >> 63;
    return (int64_t)upper_product((uint64_t)(v ^ sign), ROOT_HALF) ^ sign;
}

/* v / root 2, as v less a share that fits a signed multiplier. */
FOLDED int32_t scale_narrow(int32_t v) {
    return v - (int32_t)((int64_t)v * (int32_t)((0 - ROOT_HALF) >> 32) >> 32);
}

static void cross_halves(const window *w, size_t first, size_t second, size_t pairs) {
    if (!w->wide) {
        int32_t *a = w->work + first, *b = w->work + second;
        do {
            const int32_t sum = *a + *b, difference = *a - *b;
            *a++ = scale_narrow(sum);
            *b++ = scale_narrow(difference);
        } while (--pairs != 0);
        return;
    }
    for (size_t i = 0; i < pairs; i++) {
        const int64_t a = get_wide(w, first + i), b = get_wide(w, second + i);
        put_wide(w, first + i, scale_wide(a + b));
        put_wide(w, second + i, scale_wide(a - b));
    }
}

/* The depth of the recursion is the logarithm of the number of blocks: at most 11. */
static void cross(const window *w, size_t from, size_t n, int undo) { /* NOLINT(misc-no-recursion) */
    const size_t pairs = n / 16 * 8;
    if (n <= BLOCK) {
        return;
    }
    if (!undo) {
        cross_halves(w, from, from + n - pairs, pairs);
    }
    cross(w, from, n - pairs, undo);
    cross(w, from + n - pairs, pairs, undo);
    if (undo) {
        cross_halves(w, from, from + n - pairs, pairs);
    }
}

/* Prepares the carriers that sum count places, by Newton's method for 1 / root. */
static void size_carriers(lattice *l, size_t many, uint32_t count, uint64_t sensitivity) {
    const uint64_t mantissa = sensitivity << 11 | UINT64_C(1) << 63; /* the sensitivity in units, over 2^11 */
    uint64_t square, root = UINT64_C(1) << 61;
    int shift = 1;
    while (count >> 2 * shift != 0) {
        shift++;
    }
    square = upper_product(upper_product(mantissa, mantissa), (uint64_t)(count << (32 - 2 * shift)) << 32);
    for (int i = 0; i < 10; i++) {
        root = upper_product(root, (UINT64_C(3) << 58) - upper_product(square, upper_product(root, root))) << 5;
    }
    l->root[many] = root;
    l->root_shift[many] = shift;
    l->divisor[many] = (int32_t)((uint32_t)(root >> 47) * count >> shift);
}

/* A carrier's step, in 1/655360 of the nominal one: 0.85 + 0.3 * a / 65536. */
static uint32_t step_of(const window *w, size_t carrier) {
    return 557056 + 3 * (load_le(w->stream + 4 * carrier) & 0xffff);
}

/* How far sum is past a whole number of steps, in 1/65536 of one. */
static uint32_t phase(const lattice *l, size_t many, int64_t sum, int fine, uint32_t step) {
    const int64_t sign = sum >> 63;
    const uint32_t factor = UINT32_C(5) << (8 - l->root_shift[many]);
    const uint64_t v = upper_product((uint64_t)(sum ^ sign) * factor, l->root[many]) >> fine;
    /* Long division by 12 bits, which needs no 64-bit divider. */
    uint32_t rest = (uint32_t)(v >> 36) % step;
    rest = (rest << 12 | ((uint32_t)(v >> 24) & 0xfff)) % step;
    rest = (rest << 12 | ((uint32_t)v >> 12 & 0xfff)) % step;
    rest = (rest << 12 | ((uint32_t)v & 0xfff)) % step << 12;
    return (rest / step << 4 | (rest % step << 4) / step) ^ (uint32_t)sign;
}

/* Transforms the work space, adds its phases to the unmarked residuals, and
 * returns the score in 1/65536. */
static uint32_t project(const window *w, lattice *l, int fine) {
    uint32_t score = 0;
    mix(w, 0);
    cross(w, 0, w->length / 8 * 8, 0);
    mix(w, 1);
    for (size_t j = 0; j < CARRIERS; j++) {
        int64_t sum = 0;
        int32_t residual;
        size_t i = j;
        do {
            sum += w->work[i];
        } while ((i += CARRIERS) < w->length);
        if (w->wide) {
            for (sum *= 65536, i = j; i < w->length; i += CARRIERS) {
                sum += w->side[i];
            }
        }
        residual = l->unmarked[j] + (int32_t)(phase(l, j < w->length % CARRIERS, sum, fine, step_of(w, j)) & 0xffff);
        residual = ((residual + 32768) & 0xffff) - 32768;
        l->residual[j] = (int16_t)residual;
        score += (uint32_t)(residual * residual) >> 16;
    }
    return score;
}

/* Fills the work space with the smallest change that cancels the residuals, with FINE bits. */
static void spread(const window *w, const lattice *l) {
    for (size_t j = 0; j < CARRIERS; j++) {
        const int32_t value = -l->residual[j] * (int32_t)(step_of(w, j) / 40) / l->divisor[j < w->length % CARRIERS];
        for (size_t i = j; i < w->length; i += CARRIERS) {
            w->work[i] = value;
        }
    }
    unmix(w, 1);
    cross(w, 0, w->length / 8 * 8, 1);
    unmix(w, 0);
}

/* ---- Marking one window ---------------------------------------------------- */

/* Scores are in 1/65536; the gateway accepts up to 0.593. The first attempt must
 * leave nearly all of the allowance for noise, and each further one a little less. */
#define FIRST_GOAL 4096
#define GOAL_STEP 512
#define ATTEMPTS 56
#define RESTART_EVERY 6
/* No sample is asked to move further; rounding may double it. A plain mark is under 13,400 units. */
#define ROOM_BITS 14
#define MOST_UNITS (INT32_C(1) << ROOM_BITS)

FOLDED uint32_t bits_of(float v) {
    uint32_t bits;
    memcpy(&bits, &v, sizeof bits);
    return bits;
}

FOLDED float power_of_two(int exponent) {
    const uint32_t bits = (uint32_t)(exponent + 127) << 23;
    float v;
    memcpy(&v, &bits, sizeof v);
    return v;
}

FOLDED int32_t whole_sample(const window *w, size_t i) {
    return w->type == INT16 ? ((const int16_t *)w->samples)[i] : ((const int32_t *)w->samples)[i];
}

FOLDED int32_t clamp(int32_t v, int32_t low, int32_t high) { return v < low ? low : v > high ? high : v; }

/* A whole number that is in the same order as the floats, with NaN beyond infinity. */
APART int32_t rank_of(float v) {
    const uint32_t bits = bits_of(v);
    const int32_t sign = -(int32_t)(bits >> 31);
    return ((int32_t)(bits & INT32_MAX) ^ sign) - sign;
}

APART float float_of(int32_t rank) {
    const uint32_t bits = rank < 0 ? UINT32_C(0x80000000) - (uint32_t)rank : (uint32_t)rank;
    float v;
    memcpy(&v, &bits, sizeof v);
    return v;
}

/* Checks every sample against full scale. Then no sample exceeds 2^*bits units. */
static sigmark_status survey(window *w, int *bits) {
    int32_t low = INT32_MAX, high = INT32_MIN;
    uint32_t peak;
    size_t i = w->length;
    do {
        const int32_t v = w->type == FLOAT32 ? rank_of(((const float *)w->samples)[i - 1]) : whole_sample(w, i - 1);
        low = v < low ? v : low;
        high = v > high ? v : high;
    } while (--i != 0);
    if (low < w->least && (w->channel->soft & SIGMARK_FLOOR) != 0) {
        w->least = low;
    }
    if (high > w->most && (w->channel->soft & SIGMARK_CEILING) != 0) {
        w->most = high;
    }
    if (low < w->least || high > w->most) {
        return SIGMARK_BAD_SAMPLE;
    }
    peak = (uint32_t)(high > ~low ? high : ~low);
    if (w->type == FLOAT32) {
        *bits = (int)((peak + 1) >> 23) - 126 + w->shift; /* too many for infinity and NaN */
        /* Below 2^25 units a float rounds by at most 2, which cannot show in the score. */
        w->roomy = *bits <= 25 && rank_of(float_of(low) - power_of_two(ROOM_BITS - w->shift)) >= w->least &&
                   rank_of(float_of(high) + power_of_two(ROOM_BITS - w->shift)) <= w->most;
        return SIGMARK_OK;
    }
    for (*bits = w->shift; peak != 0; peak >>= 1) {
        ++*bits;
    }
    /* Whole numbers cannot hold a sensitivity under 1, and need none beyond their range. */
    return w->shift > UNIT_BITS || w->shift < -16 ? SIGMARK_TOO_COARSE : SIGMARK_OK;
}

/* Copies the samples into the work space, where 1 becomes 2^shift. */
static void load(const window *w, int shift) {
    const float *floats = (const float *)w->samples, scale = power_of_two(shift);
    const int down = shift < 0 ? -shift : 0;
    size_t i = w->length;
    if (w->type == FLOAT32 && !w->wide) {
        int32_t *x = w->work;
        do {
            *x++ = (int32_t)(*floats++ * scale);
        } while (--i != 0);
    }
    while (i-- > 0) {
        int64_t v;
        if (w->type == FLOAT32) { /* a cast to int64_t would bring in double precision */
            const int32_t upper = (int32_t)(floats[i] * scale / 65536.0F);
            v = (int64_t)upper * 65536 + (int32_t)(floats[i] * scale - (float)upper * 65536.0F);
        } else {
            v = (int64_t)(whole_sample(w, i) >> down) * ((int32_t)1 << (shift + down));
        }
        if (w->wide) {
            put_wide(w, i, v);
        } else {
            w->work[i] = (int32_t)v;
        }
    }
}

/* Sets the residuals to those of the samples as they are, and *score to their score. */
static sigmark_status measure(window *w, lattice *l, uint32_t *score) {
    const uint64_t sensitivity = w->channel->sensitivity;
    sigmark_status status;
    int bits = 0, fine;
    status = survey(w, &bits);
    bits += w->root_bits;
    if (status != SIGMARK_OK || bits > WIDE_BITS) {
        return status != SIGMARK_OK ? status : SIGMARK_BAD_SAMPLE;
    }
    w->wide = bits > NARROW_BITS;
    fine = (int)clamp((w->wide ? WIDE_BITS : NARROW_BITS) - bits, 0, FINE);
    for (size_t many = 0; many < 2; many++) {
        size_carriers(l, many, (uint32_t)(w->length / CARRIERS + many), sensitivity);
    }
    for (size_t j = 0; j < CARRIERS; j++) { /* minus the dither */
        l->unmarked[j] = (int16_t)(((32768 - (int32_t)(load_le(w->stream + 4 * j) >> 16)) & 0xffff) - 32768);
    }
    load(w, w->shift + fine);
    *score = project(w, l, fine);
    memcpy(l->unmarked, l->residual, sizeof l->unmarked);
    w->wide = 0;
    return SIGMARK_OK;
}

/* What comes of asking the samples for a change. */
typedef enum { TRY, KEEP, APPLY } commitment;

/* Moves a whole number by about so many units, and returns how many it was. */
FOLDED int32_t move_whole(window *w, size_t i, int32_t units, commitment how) {
    const int down = w->shift > 0 ? w->shift : 0, up = down - w->shift;
    const int32_t v = whole_sample(w, i);
    const uint32_t room = units < 0 ? (uint32_t)v - (uint32_t)w->least : (uint32_t)w->most - (uint32_t)v;
    int32_t by = (((units < 0 ? -units : units) * 2 >> down) + 1) >> 1 << up;
    if ((uint32_t)by > room) {
        by = (int32_t)room;
        w->clipped = 1;
    }
    by = units < 0 ? -by : by;
    if (how == APPLY && w->type == INT16) {
        ((int16_t *)w->samples)[i] = (int16_t)(v + by);
    } else if (how == APPLY) {
        ((int32_t *)w->samples)[i] = v + by;
    }
    return (by >> up) * ((int32_t)1 << down);
}

/* Asks each sample for its change so far plus gain / 16 of the work space. It
 * gives the nearest that its type and full scale allow. The result is above 0
 * if what they give makes up less than half of the work space. */
static int64_t move(window *w, int32_t gain, commitment how) {
    const float unit = power_of_two(-w->shift), per_unit = power_of_two(w->shift);
    const float low = float_of(w->least), high = float_of(w->most);
    float *const floats = w->type == FLOAT32 ? (float *)w->samples : NULL;
    const int32_t *const work = w->work;
    int16_t *const side = w->side;
    int64_t lacking = 0;
    for (size_t i = w->length; i-- > 0;) {
        const int32_t asked = clamp(side[i] + ((work[i] * gain + (8 << FINE)) >> (4 + FINE)), -MOST_UNITS, MOST_UNITS - 1);
        int32_t made;
        if (floats != NULL) {
            float moved = floats[i] + (float)asked * unit;
            if (moved < low || moved > high) {
                moved = asked < 0 ? low : high;
                w->clipped = 1;
            }
            if (how == APPLY) {
                floats[i] = moved;
                continue;
            }
            made = (int32_t)((moved - floats[i]) * per_unit);
        } else {
            made = move_whole(w, i, asked, how);
        }
        lacking += (int64_t)(work[i] >> FINE) * ((work[i] >> FINE) - 2 * (made - side[i]));
        if (how == KEEP) {
            side[i] = (int16_t)made;
        }
    }
    return lacking;
}

/* The score of the samples with their changes. The transform is linear, so only
 * the changes go through it, and they are small. */
static uint32_t score_change(const window *w, lattice *l) {
    for (size_t i = 0; i < w->length; i++) {
        w->work[i] = (int32_t)w->side[i] * (1 << FINE);
    }
    return project(w, l, FINE);
}

/* From the change in the work space, searches for one that the samples can hold. */
static sigmark_status find_change(window *w, lattice *l) {
    const size_t side_bytes = w->length * sizeof *w->side;
    int32_t gain = 16;
    memset(w->side, 0, side_bytes);
    move(w, gain, KEEP);
    for (int32_t attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (score_change(w, l) <= (uint32_t)(FIRST_GOAL + attempt * GOAL_STEP)) {
            return SIGMARK_OK;
        }
        if (w->clipped && attempt % RESTART_EVERY == RESTART_EVERY - 1) {
            /* Begin again. A push up, twice down and up again leaves the samples near
             * full scale further in, and the others where they were. The mark, whose RMS
             * is about 6,000 units over the root of the length, then has room both ways. */
            memset(w->side, 0, side_bytes);
            for (size_t i = 0; i < w->length; i++) {
                w->work[i] = (attempt / RESTART_EVERY + 1) * (INT32_C(6000) << FINE >> w->root_bits);
            }
            for (int push = 0; push < 3; push++) {
                move(w, push == 1 ? -32 : 16, KEEP);
            }
            score_change(w, l);
            gain = 16;
        }
        /* Most of a further correction would be rounded away or clipped again. So it
         * is amplified until the few samples that then move make up half of it. */
        spread(w, l);
        for (gain = gain < 24 ? 16 : gain * 2 / 3; gain < 1024 && move(w, gain, TRY) > 0;) {
            gain += gain / 8;
        }
        move(w, gain, KEEP);
    }
    return SIGMARK_TOO_COARSE;
}

static window window_of(const sigmark_marker *m, uint16_t channel, void *samples, size_t length, encoding type) {
    window w;
    w.samples = samples;
    w.length = length;
    w.type = type;
    w.channel = &m->device->channels[channel];
    w.work = m->memory->work;
    w.side = m->memory->side;
    w.stream = m->memory->stream;
    w.least = type == FLOAT32 ? rank_of(w.channel->float_min) : w.channel->int_min;
    w.most = type == FLOAT32 ? rank_of(w.channel->float_max) : w.channel->int_max;
    if (type == INT16) {
        w.least = w.least < INT16_MIN ? INT16_MIN : w.least;
        w.most = w.most > INT16_MAX ? INT16_MAX : w.most;
    }
    w.shift = UNIT_BITS + 1023 - (int)(w.channel->sensitivity >> 52);
    for (w.root_bits = 3; (length - 1) >> w.root_bits >> w.root_bits != 0;) {
        w.root_bits++;
    }
    w.wide = w.roomy = w.clipped = 0;
    return w;
}

/* Marks the samples with the secrets that draw_stream left in the marker's memory. */
APART sigmark_status embed(const sigmark_marker *m, uint16_t channel, void *samples, size_t length, encoding type) {
    window w = window_of(m, channel, samples, length, type);
    lattice l;
    uint32_t score;
    sigmark_status status = measure(&w, &l, &score);
    if (status != SIGMARK_OK) {
        return status;
    }
    spread(&w, &l);
    if (w.roomy) {
        for (size_t i = 0; i < length; i++) {
            ((float *)samples)[i] += (float)w.work[i] * power_of_two(-w.shift - FINE);
        }
        return SIGMARK_OK;
    }
    status = find_change(&w, &l);
    if (status == SIGMARK_OK) {
        move(&w, 0, APPLY);
    }
    return status;
}

static sigmark_status draw_stream(const sigmark_marker *m, uint16_t channel, uint64_t start, size_t length) {
    const sigmark_channel *c = &m->device->channels[channel];
    const size_t blocks = SIGMARK_STREAM_BYTES(length) / 16;
    const uint8_t *key = c->stream_key;
    uint8_t *stream = m->memory->stream;
    if (length != m->device->window) {
        uint8_t *derived = (uint8_t *)m->memory->work; /* not yet in use */
        derive_stream_key(derived, m->device->key, (uint32_t)length, c->sensitivity);
        key = derived;
    }
    for (size_t i = 0; i < blocks; i++) {
        store_be(stream + 16 * i, (uint32_t)(start >> 32));
        store_be(stream + 16 * i + 4, (uint32_t)start);
        store_be(stream + 16 * i + 8, (uint32_t)channel << 16);
        store_be(stream + 16 * i + 12, (uint32_t)i + 2);
    }
    return m->platform->aes(m->platform->user, key, stream, blocks) == 0 ? SIGMARK_OK : SIGMARK_AES_FAILED;
}

/* ---- Start times ------------------------------------------------------------
 *
 * Every start names one of 16 lanes. The record in flash says for each lane up
 * to which second it may have been used, and is saved before the lane is. So a
 * marker that takes a lane from that second on repeats nothing, whatever the
 * clock did. The two slots are written in turn: a power cut leaves the older one.
 *
 * A record, little-endian: "SML" and version 1, a serial number, the 16 seconds,
 * four zero bytes, and the CRC-32 of all that. */

#define LANES 16
#define NO_LANE 0xff
#define GIVEN_UP UINT32_MAX
#define RESERVED_SECONDS 3600
#define EARLIEST UINT32_C(1577836800) /* 2020: a clock before it was never set */
#define RECORD_MAGIC UINT32_C(0x014c4d53)
#define RECORD_SERIAL 4
#define RECORD_LANES 8
#define RECORD_CHECK (SIGMARK_RECORD_BYTES - 4)
#define FIRST_POSITIONS 2048
#define POSITIONS (UINT32_C(1) << 19)

static uint32_t checksum(const uint8_t *record) {
    uint32_t crc = UINT32_MAX;
    for (size_t bit = 0; bit < (size_t)8 * RECORD_CHECK; bit++) {
        crc = crc >> 1 ^ (((crc ^ (uint32_t)record[bit / 8] >> bit % 8) & 1) != 0 ? 0xedb88320U : 0);
    }
    return ~crc;
}

/* The record's serial number, from 1, or 0 if it is not whole. */
static uint32_t serial_of(const uint8_t *record) {
    const int whole = load_le(record) == RECORD_MAGIC && load_le(record + RECORD_CHECK) == checksum(record);
    return whole ? load_le(record + RECORD_SERIAL) : 0;
}

/* Reads the newest record into the first. Odd serial numbers live in slot 0. */
static sigmark_status load_record(const sigmark_platform *p, uint8_t records[2][SIGMARK_RECORD_BYTES]) {
    if (p->load(p->user, 0, records[0]) != 0 || p->load(p->user, 1, records[1]) != 0) {
        return SIGMARK_FLASH_FAILED;
    }
    if (serial_of(records[1]) > serial_of(records[0])) {
        memcpy(records[0], records[1], SIGMARK_RECORD_BYTES);
    } else if (serial_of(records[0]) == 0) {
        /* The first save may have been cut short. If a second ever began, what was used is lost. */
        for (size_t i = 0; i < SIGMARK_RECORD_BYTES; i++) {
            if (records[1][i] != (records[1][0] == 0 ? 0 : 0xff)) {
                return SIGMARK_FLASH_FAILED;
            }
        }
        memset(records[0], 0, SIGMARK_RECORD_BYTES);
    }
    return SIGMARK_OK;
}

/* Reserves the marker's lane until an hour after now, first taking the lowest
 * that is free from the second on. It also holds a spare lane, so that a step
 * back of the clock costs no write; but not while resets are using up the lanes. */
APART sigmark_status reserve(sigmark_marker *m, uint32_t second, uint32_t now) {
    const sigmark_platform *p = m->platform;
    uint8_t records[2][SIGMARK_RECORD_BYTES], *record = records[0];
    sigmark_marker next = *m;
    uint32_t serial;
    int crowded = 0;
    if (load_record(p, records) != SIGMARK_OK) {
        return SIGMARK_FLASH_FAILED;
    }
    next.until = now + RESERVED_SECONDS;
    for (uint8_t lane = 0; lane < LANES; lane++) {
        uint8_t *entry = record + RECORD_LANES + (size_t)4 * lane;
        const uint32_t free_from = load_le(entry);
        if (next.lane == NO_LANE && free_from <= second) {
            next.lane = lane;
            next.from = free_from;
        } else if (lane != next.lane && next.spare == NO_LANE && free_from <= second && !crowded) {
            next.spare = lane;
            next.spare_from = free_from;
        }
        if (lane == next.lane || lane == next.spare) {
            store_word(entry, next.until);
        } else if (m->lane == NO_LANE) {
            crowded = 1;
        }
    }
    if (next.lane == NO_LANE) {
        return SIGMARK_NO_START;
    }
    serial = load_le(record + RECORD_SERIAL);
    store_word(record, RECORD_MAGIC);
    store_word(record + RECORD_SERIAL, serial + 1);
    store_word(record + RECORD_CHECK, checksum(record));
    if (p->save(p->user, serial % 2, record) != 0 || p->load(p->user, serial % 2, records[1]) != 0 ||
        serial_of(records[1]) != serial + 1) {
        m->from = GIVEN_UP; /* trying again for every window would wear the flash out */
        return SIGMARK_FLASH_FAILED;
    }
    *m = next;
    return SIGMARK_OK;
}

/* Moves the counter on to a window in the marker's lane, unless the lane cannot hold one at that time. */
static int advance(const sigmark_marker *m, sigmark_counter *c, uint32_t second, uint32_t now, uint32_t nanoseconds) {
    const uint32_t era = m->device->era_seconds;
    const int same_lane = c->lane == m->lane;
    uint64_t start;
    if (era == 0) {
        start = ((uint64_t)now * 1000000000U + nanoseconds) / LANES * LANES + m->lane;
        if (now < m->from || (same_lane && start <= c->start)) {
            return 0;
        }
    } else {
        const uint32_t least = same_lane ? c->second : (m->from + era - 1) / era * era;
        uint32_t position = c->count % FIRST_POSITIONS, index = 0;
        if (least > now + m->device->slack_seconds) {
            return 0;
        }
        second = second > least ? second : least;
        if (same_lane && second == c->second) {
            index = c->index + 1;
            position = FIRST_POSITIONS - 1 + index;
        }
        if (position >= POSITIONS || second >= m->until) {
            return 0;
        }
        c->index = index;
        start = (uint64_t)second << 24 | (uint32_t)m->lane << 20 | position << 1 | (c->length == 0);
    }
    c->start = start;
    c->second = second;
    c->lane = m->lane;
    c->count++;
    return 1;
}

/* Moves the counter on to a start that was never used, and is reserved. */
APART sigmark_status next_start(sigmark_marker *m, sigmark_counter *c, uint32_t now, uint32_t nanoseconds) {
    const uint32_t era = m->device->era_seconds, second = era == 0 ? now : now - now % era;
    if (m->from == GIVEN_UP) {
        return SIGMARK_FLASH_FAILED;
    }
    if (now < EARLIEST || now > UINT32_MAX - (UINT32_C(1) << 20)) {
        return SIGMARK_BAD_CLOCK;
    }
    if (second >= m->until) {
        const sigmark_status status = reserve(m, second, now);
        if (status != SIGMARK_OK) {
            return status;
        }
    }
    if (c->length == 0) {
        c->count = 0;
    }
    if (advance(m, c, second, now, nanoseconds)) {
        return SIGMARK_OK;
    }
    if (m->spare == NO_LANE || second < m->spare_from) {
        return SIGMARK_BAD_CLOCK;
    }
    m->lane = m->spare;
    m->from = m->spare_from;
    m->spare = NO_LANE;
    return advance(m, c, second, now, nanoseconds) ? SIGMARK_OK : SIGMARK_BAD_CLOCK;
}

/* ---- The API --------------------------------------------------------------- */

#define LONGEST_WINDOW UINT32_C(65536)
#define LONGEST_ERA (UINT32_C(4) * 86400)
#define LONGEST_ID 64

static int usable(const sigmark_device *d, const sigmark_memory *memory) {
    if (d->id == NULL || d->id_length > LONGEST_ID || d->channels == NULL ||
        d->window < SIGMARK_MIN_WINDOW || d->window > LONGEST_WINDOW || d->era_seconds > LONGEST_ERA ||
        memory->longest < d->window || memory->channel_count < d->channel_count) {
        return 0;
    }
    for (uint16_t i = 0; i < d->channel_count; i++) {
        const uint32_t exponent = (uint32_t)(d->channels[i].sensitivity >> 52);
        if (exponent < 1023 - 80 || exponent > 1023 + 80) { /* so that units are ordinary floats */
            return 0;
        }
    }
    return 1;
}

sigmark_status sigmark_init(sigmark_marker *marker, const sigmark_device *device, const sigmark_platform *platform,
                            const sigmark_memory *memory) {
    if (marker == NULL) {
        return SIGMARK_BAD_ARGUMENT;
    }
    memset(marker, 0, sizeof *marker);
    if (device == NULL || platform == NULL || memory == NULL || platform->aes == NULL || platform->load == NULL ||
        platform->save == NULL || !usable(device, memory)) {
        return SIGMARK_BAD_ARGUMENT;
    }
    marker->device = device;
    marker->platform = platform;
    marker->memory = memory;
    marker->lane = marker->spare = NO_LANE;
    for (uint16_t i = 0; i < device->channel_count; i++) {
        memory->counters[i].lane = NO_LANE;
        memory->counters[i].length = 0;
    }
    return SIGMARK_OK;
}

static sigmark_counter *counter_of(const sigmark_marker *m, uint16_t channel) {
    return m != NULL && m->device != NULL && channel < m->device->channel_count ? &m->memory->counters[channel] : NULL;
}

static sigmark_status mark(sigmark_marker *m, uint16_t channel, void *samples, size_t count, uint32_t seconds,
                           uint32_t nanoseconds, encoding type) {
    sigmark_counter *c = counter_of(m, channel);
    sigmark_status status;
    if (c == NULL) {
        return SIGMARK_BAD_ARGUMENT;
    }
    if (count < SIGMARK_MIN_WINDOW || count >= m->device->window + SIGMARK_MIN_WINDOW) {
        status = SIGMARK_BAD_LENGTH;
    } else if (samples == NULL || count > m->memory->longest || nanoseconds >= 1000000000U) {
        status = SIGMARK_BAD_ARGUMENT;
    } else {
        status = next_start(m, c, seconds, nanoseconds);
    }
    if (status == SIGMARK_OK) {
        status = draw_stream(m, channel, c->start, count);
    }
    if (status == SIGMARK_OK) {
        status = embed(m, channel, samples, count, type);
    }
    c->length = status == SIGMARK_OK ? (uint32_t)count : 0;
    c->encoding = (uint8_t)type;
    return status;
}

sigmark_status sigmark_mark_i16(sigmark_marker *marker, uint16_t channel, int16_t *samples, size_t count,
                                uint32_t seconds, uint32_t nanoseconds) {
    return mark(marker, channel, samples, count, seconds, nanoseconds, INT16);
}

sigmark_status sigmark_mark_i32(sigmark_marker *marker, uint16_t channel, int32_t *samples, size_t count,
                                uint32_t seconds, uint32_t nanoseconds) {
    return mark(marker, channel, samples, count, seconds, nanoseconds, INT32);
}

sigmark_status sigmark_mark_f32(sigmark_marker *marker, uint16_t channel, float *samples, size_t count,
                                uint32_t seconds, uint32_t nanoseconds) {
    return mark(marker, channel, samples, count, seconds, nanoseconds, FLOAT32);
}

size_t sigmark_next_window(const sigmark_device *device, size_t in_hand, int run_has_ended) {
    if (in_hand >= device->window + SIGMARK_MIN_WINDOW) {
        return (size_t)device->window;
    }
    return run_has_ended ? in_hand : 0;
}

size_t sigmark_frame(const sigmark_marker *marker, uint16_t channel, const void *samples, uint8_t *frame,
                     size_t capacity) {
    static const uint8_t one_window[] = {'S', 'M', 'F', 1, 1, 0};
    const uint8_t lattice_scheme = 3;
    const sigmark_counter *c = counter_of(marker, channel);
    size_t id_length, length;
    unsigned size;
    if (c == NULL || c->length == 0 || c->length > LONGEST_WINDOW || marker->device->era_seconds != 0 ||
        samples == NULL || frame == NULL) {
        return 0;
    }
    id_length = marker->device->id_length;
    size = c->encoding == INT16 ? 2 : 4;
    length = SIGMARK_FRAME_BYTES(0) - LONGEST_ID + id_length + (size_t)c->length * size;
    if (capacity < length) {
        return 0;
    }
    memcpy(frame, one_window, sizeof one_window);
    frame[6] = (uint8_t)id_length;
    memcpy(frame + 7, marker->device->id, id_length);
    frame += 7 + id_length;
    store_word(frame, channel); /* the start overwrites the upper half */
    store_word(frame + 2, (uint32_t)c->start);
    store_word(frame + 6, (uint32_t)(c->start >> 32));
    frame[10] = lattice_scheme;
    frame[11] = c->encoding;
    store_word(frame + 12, marker->device->key_version);
    store_word(frame + 16, 0); /* the model version */
    store_word(frame + 20, c->length);
    frame += 24;
    for (size_t i = 0; i < (size_t)c->length * size; i++) {
        frame[i] = ((const uint8_t *)samples)[little_endian() ? i : i ^ (size - 1)];
    }
    return length;
}
