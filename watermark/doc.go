// Package watermark hides a keyed mark in a window of sensor readings and
// checks it. It does no I/O.
//
// A gateway holds a [MasterKey] and derives a [Key] for each device. The device
// builds a [Marker] from its key and the public [Params], and marks each window
// in place under a channel number and a start time. The gateway builds a
// [Checker] from the same key and parameters. A window passes only with the
// channel and start time that it was marked under.
//
// # Schemes
//
// [Lattice] binds every sample: a change whose RMS over the window reaches
// [Params.Sensitivity] is missed once in 1e9, and noise up to a seventh of that
// passes. Use it, on a noisy path with a higher sensitivity.
// [LSTM] has a mark that can be removed, but shows only that the mark is present and that
// five statistics of the window are intact. [Static] is a baseline that an
// eavesdropper can forge.
//
// # Start times
//
// Two different windows marked under one key, channel and start time let anyone
// who sees both forge more. A Marker refuses a start time that is not after the
// last one on the channel, but it cannot know what an earlier process did. Keep
// start times rising across restarts, or mark under [Key.Bind] of a fresh nonce.
//
// A Checker keeps no state, so an exact copy of a genuine window passes again.
// The caller tells a replay by its start time.
//
// # Compatibility
//
// Key files, key derivation and the marks are stored formats: what one release
// marks, every later release accepts. docs/reference/formats.md specifies them, and
// schemas/vectors holds test vectors.
package watermark
