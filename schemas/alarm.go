package schemas

import "time"

// AlarmVersion is the version of the [AlarmData] that this release writes.
const AlarmVersion = 1

// AlarmContentType is the media type of an encoded [Alarm].
const AlarmContentType = "application/cloudevents+json"

// AlarmKind says what an incident is about.
type AlarmKind string

// The kinds of incident.
const (
	AlarmForged        AlarmKind = "forged"         // windows fail their check
	AlarmReplayed      AlarmKind = "replayed"       // old windows arrive again
	AlarmLate          AlarmKind = "late"           // authentic windows arrive past the lateness bound
	AlarmSilent        AlarmKind = "silent"         // windows are missing
	AlarmMalformed     AlarmKind = "malformed"      // frames or windows are refused before any check
	AlarmUnknownDevice AlarmKind = "unknown-device" // windows name a device that is not enrolled
	AlarmLost          AlarmKind = "lost"           // the stream dropped data before it was read
	AlarmCut           AlarmKind = "cut"            // windows were taken out of a bare stream
	AlarmClock         AlarmKind = "clock"          // the broker's clock stepped back
	AlarmTest          AlarmKind = "test"           // an operator is testing delivery
)

// AlarmKinds lists every kind.
func AlarmKinds() []AlarmKind {
	return []AlarmKind{AlarmForged, AlarmReplayed, AlarmLate, AlarmSilent, AlarmMalformed, AlarmUnknownDevice, AlarmLost, AlarmTest, AlarmCut, AlarmClock}
}

// Severity says how urgent an incident is.
type Severity string

// The severities.
const (
	Critical Severity = "critical"
	Warning  Severity = "warning"
	Info     Severity = "info"
)

// Severity returns the severity of incidents of this kind.
func (k AlarmKind) Severity() Severity {
	switch k {
	case AlarmForged, AlarmReplayed, AlarmLost, AlarmCut:
		return Critical
	case AlarmTest:
		return Info
	default:
		return Warning
	}
}

// AlarmState tells an incident's two events apart.
type AlarmState string

// An incident fires once and resolves once.
const (
	Firing   AlarmState = "firing"
	Resolved AlarmState = "resolved"
)

// Evidence is the range of stream messages that shows an incident. Both ends are included.
type Evidence struct {
	Stream  string `json:"stream"`
	FromSeq uint64 `json:"from_seq"`
	ToSeq   uint64 `json:"to_seq"`
}

// AlarmData describes an incident. Its times are the broker's, never a frame's claim.
type AlarmData struct {
	Version  int        `json:"version"`
	Incident string     `json:"incident"` // the same in the firing and the resolved event
	Device   string     `json:"device"`   // or a [PartitionDevice]
	Channel  uint16     `json:"channel"`  // where the incident was first seen
	Kind     AlarmKind  `json:"kind"`
	State    AlarmState `json:"state"`
	Severity Severity   `json:"severity"`
	// Onset is when the first bad window arrived, look-back included, or when
	// the first missing one was due.
	Onset        time.Time `json:"onset"`
	Detected     time.Time `json:"detected"`
	Ended        time.Time `json:"ended,omitzero"` // in a resolved event: when the last bad window arrived
	Summary      string    `json:"summary"`
	Windows      uint64    `json:"windows"` // bad or missing windows so far
	Score        float64   `json:"score"`
	Threshold    float64   `json:"threshold"`
	KeyVersion   uint32    `json:"key_version"`
	ModelVersion uint32    `json:"model_version"`
	Evidence     Evidence  `json:"evidence"`
}

// Alarm is one message on [AlarmSubject]: a CloudEvents 1.0 event in structured JSON.
type Alarm struct {
	SpecVersion     string    `json:"specversion"`
	ID              string    `json:"id"` // the same whenever the event is sent again
	Source          string    `json:"source"`
	Type            string    `json:"type"`
	Subject         string    `json:"subject"`
	Time            time.Time `json:"time"`
	DataContentType string    `json:"datacontenttype"`
	Data            AlarmData `json:"data"`
}

// NewAlarm wraps data in its event, and fills in its version and severity.
func NewAlarm(at time.Time, data AlarmData) Alarm {
	data.Version, data.Severity = AlarmVersion, data.Kind.Severity()
	return Alarm{
		SpecVersion:     "1.0",
		ID:              data.Incident + "-" + string(data.State),
		Source:          "/sigmark",
		Type:            "sigmark.alarm." + string(data.State),
		Subject:         data.Device,
		Time:            at.UTC(),
		DataContentType: "application/json",
		Data:            data,
	}
}

// ParseAlarm decodes a message of [AlarmSubject].
func ParseAlarm(data []byte) (Alarm, error) {
	return parseVersioned("the alarm", data, AlarmVersion, func(a *Alarm) int { return a.Data.Version })
}
