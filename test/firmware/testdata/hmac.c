/* The yardstick: HMAC-SHA256 as FIPS 180-4 and RFC 2104 give it, in plain C. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "sha256_constants.h" /* K, which the test computes */

#define ROTR(x, n) ((x) >> (n) | (x) << (32 - (n)))

static void compress(uint32_t state[8], const uint8_t *block) {
    uint32_t w[64];
    uint32_t a = state[0], b = state[1], c = state[2], d = state[3], e = state[4], f = state[5], g = state[6], h = state[7];
    for (int i = 0; i < 16; i++, block += 4) {
        w[i] = (uint32_t)block[0] << 24 | (uint32_t)block[1] << 16 | (uint32_t)block[2] << 8 | block[3];
    }
    for (int i = 16; i < 64; i++) {
        w[i] = w[i - 16] + (ROTR(w[i - 15], 7) ^ ROTR(w[i - 15], 18) ^ w[i - 15] >> 3) + w[i - 7] +
               (ROTR(w[i - 2], 17) ^ ROTR(w[i - 2], 19) ^ w[i - 2] >> 10);
    }
    for (int i = 0; i < 64; i++) {
        const uint32_t t1 = h + (ROTR(e, 6) ^ ROTR(e, 11) ^ ROTR(e, 25)) + ((e & f) ^ (~e & g)) + K[i] + w[i];
        const uint32_t t2 = (ROTR(a, 2) ^ ROTR(a, 13) ^ ROTR(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
        h = g, g = f, f = e, e = d + t1, d = c, c = b, b = a, a = t1 + t2;
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d, state[4] += e, state[5] += f, state[6] += g, state[7] += h;
}

static void keyed_hash(uint8_t digest[32], const uint8_t key[32], uint8_t pad, const uint8_t *message, size_t n) {
    uint32_t state[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};
    const uint32_t bits = 8 * (64 + (uint32_t)n);
    uint8_t block[64];
    memset(block, pad, 64);
    for (int i = 0; i < 32; i++) {
        block[i] ^= key[i];
    }
    compress(state, block);
    for (; n >= 64; n -= 64, message += 64) {
        compress(state, message);
    }
    memset(block, 0, 64);
    memcpy(block, message, n);
    block[n] = 0x80;
    if (n >= 56) {
        compress(state, block);
        memset(block, 0, 64);
    }
    for (int i = 0; i < 4; i++) {
        block[63 - i] = (uint8_t)(bits >> 8 * i);
    }
    compress(state, block);
    for (int i = 0; i < 32; i++) {
        digest[i] = (uint8_t)(state[i / 4] >> (24 - 8 * (i % 4)));
    }
}

void hmac_sha256(uint8_t mac[32], const uint8_t key[32], const void *message, size_t n) {
    keyed_hash(mac, key, 0x36, message, n);
    keyed_hash(mac, key, 0x5c, mac, 32);
}
