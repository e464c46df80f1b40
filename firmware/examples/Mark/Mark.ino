// Reads A0, marks the counts and prints them, one a line. The board has no
// clock, so the host sends it the time, every few seconds: date +%s
#include <EEPROM.h>
#include <sigmark.h>

#include "sigmark_device.h" // sigmark credential device ID --format c

// This suits a true EEPROM. Where flash stands in for one, give each slot its own page.
static int load(void *, unsigned slot, uint8_t *record) {
    for (unsigned i = 0; i < SIGMARK_RECORD_BYTES; i++) record[i] = EEPROM.read(slot * SIGMARK_RECORD_BYTES + i);
    return 0;
}

static int save(void *, unsigned slot, const uint8_t *record) {
    for (unsigned i = 0; i < SIGMARK_RECORD_BYTES; i++) EEPROM.update(slot * SIGMARK_RECORD_BYTES + i, record[i]);
    return 0;
}

SIGMARK_MEMORY(memory, SIGMARK_WINDOW, SIGMARK_CHANNELS);
static const sigmark_platform platform = {sigmark_aes, load, save, NULL};
static sigmark_marker marker;
static int16_t samples[SIGMARK_WINDOW];
static const uint32_t period = (uint32_t)(1e6F / SIGMARK_RATE_HZ);
static uint32_t due;       // when the next sample is, by micros()
static uint64_t unix_time; // the same in microseconds since 1970
static bool primed;        // samples holds a window to print

void setup() {
    Serial.begin(115200);
    Serial.println(); // ends a line that a reset cut short
    pinMode(LED_BUILTIN, OUTPUT);
    while (unix_time == 0) unix_time = (uint64_t)Serial.parseInt() * 1000000;
    due = micros();
    sigmark_init(&marker, &sigmark_this_device, &platform, &memory);
}

static void follow_the_host() {
    if (Serial.available() < 12) return; // a whole line, after the end of the last
    const uint64_t told = (uint64_t)Serial.parseInt() * 1000000;
    if (told > unix_time || told + 2000000 < unix_time) unix_time = told;
}

void loop() {
    const uint32_t began = (uint32_t)(unix_time / 1000000);
    // Each reading takes the place of a marked one as that is printed, so the pace stays even.
    for (int i = 0; i < SIGMARK_WINDOW; i++, due += period, unix_time += period) {
        for (; (int32_t)(micros() - due) < 0; yield()) follow_the_host();
        const int16_t reading = (int16_t)analogRead(A0);
        if (primed) Serial.println(samples[i]);
        samples[i] = reading;
    }
    // A window that cannot be marked is printed as it is, and the gateway reports it.
    const sigmark_status status = sigmark_mark_i16(&marker, 0, samples, SIGMARK_WINDOW, began, 0);
    digitalWrite(LED_BUILTIN, status != SIGMARK_OK);
    primed = true;
}
