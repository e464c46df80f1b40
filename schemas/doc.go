// Package schemas defines every message that Sigmark's services exchange: the
// subjects, the Go types and their codecs. It does no I/O.
//
// A device packs marked windows with [EncodeFrame] and publishes them on
// [EmbedSubject]. A consumer reads alarms with [ParseAlarm] and verdicts with
// [ParseVerdictBatch]. The Arrow archive has its own package, schemas/trusted.
//
// Every format carries a version. Later releases read every earlier version,
// and may add JSON fields without changing it, so ignore fields that you do not
// know. The json folder holds the JSON Schemas, asyncapi.yaml describes the
// subjects, and testdata holds a golden file for each version.
package schemas

import (
	"encoding/json"
	"fmt"
)

// parseVersioned decodes a JSON message whose version field must equal want.
func parseVersioned[T any](what string, data []byte, want int, version func(*T) int) (T, error) {
	var msg, zero T
	if err := json.Unmarshal(data, &msg); err != nil {
		return zero, fmt.Errorf("%s is not valid: %w", what, err)
	}
	if got := version(&msg); got != want {
		return zero, fmt.Errorf("%s has version %d, and this release reads version %d", what, got, want)
	}
	return msg, nil
}
