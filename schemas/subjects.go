package schemas

import (
	"errors"
	"fmt"
	"strconv"
)

// MaxDeviceID is the greatest length of a device id, in bytes.
const MaxDeviceID = 64

// PlanSubject carries the [Plan] of each epoch.
const PlanSubject = "plan"

// CheckDeviceID reports why id cannot name a device. Ids become subject tokens
// and file names, so they hold only ASCII letters, digits, '-' and '_', and
// start with a letter or digit.
func CheckDeviceID(id string) error {
	if id == "" {
		return errors.New("the device id is empty")
	}
	if len(id) > MaxDeviceID {
		return fmt.Errorf("a device id has %d bytes, and the limit is %d", len(id), MaxDeviceID)
	}
	for i := range len(id) {
		switch c := id[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9':
		case i > 0 && (c == '-' || c == '_'):
		default:
			return fmt.Errorf("device id %+q must start with a letter or digit and hold only letters, digits, '-' and '_'", id)
		}
	}
	return nil
}

// Partition returns the partition of a device: the FNV-1a-32 hash of its id
// modulo partitions, as in the NATS server's own partition() mapping.
// partitions must be positive.
func Partition(device string, partitions int) int {
	hash := uint32(2166136261)
	for i := range len(device) {
		hash = (hash ^ uint32(device[i])) * 16777619
	}
	return int(hash % uint32(partitions))
}

// PartitionDevice is the name under which a partition raises the alarms that
// belong to no one device. No enrolled device can have it.
func PartitionDevice(partition int) string { return "_partition-" + strconv.Itoa(partition) }

// RawSubject carries a device's unmarked samples; see [ParseRaw].
func RawSubject(device string) string { return "raw." + device }

// EmbedSubject carries a partition's frames.
func EmbedSubject(partition int) string { return "embed." + strconv.Itoa(partition) }

// ReplayAttackSubject carries a partition's frames after the simulated attacker.
func ReplayAttackSubject(partition int) string { return "replay-attack." + strconv.Itoa(partition) }

// VerifySubject carries a partition's [VerdictBatch] messages.
func VerifySubject(partition int) string { return "verify." + strconv.Itoa(partition) }

// TrustedSubject carries a partition's authentic windows as Arrow record batches.
func TrustedSubject(partition int) string { return "trusted." + strconv.Itoa(partition) }

// AlarmSubject carries a device's [Alarm] events.
func AlarmSubject(device string) string { return "alarm." + device }
