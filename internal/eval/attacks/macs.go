package attacks

import (
	"crypto/hmac"
	"encoding/binary"
	"math"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// mac is what the two baselines share: HMAC-SHA256 over a window's channel,
// start time and values. Taking values rather than bytes lets a baseline survive
// a conversion that loses nothing.
type mac struct {
	master   watermark.MasterKey
	keys     map[keyName]watermark.Key
	encoding schemas.Encoding
}

type keyName struct {
	device  string
	version uint32
}

func newMAC(s *scheme, master watermark.MasterKey) mac {
	return mac{master, map[keyName]watermark.Key{}, s.encoding()}
}

func (m mac) tag(w schemas.Window, values []float64) [32]byte {
	name := keyName{w.Device, w.KeyVersion}
	key, ok := m.keys[name]
	if !ok {
		key = m.master.Device(w.Device, w.KeyVersion)
		m.keys[name] = key
	}
	message := binary.BigEndian.AppendUint16(make([]byte, 0, 10+8*len(values)), w.Channel)
	message = binary.BigEndian.AppendUint64(message, uint64(w.Start))
	for _, v := range values {
		message = binary.BigEndian.AppendUint64(message, math.Float64bits(v+0)) // + 0 turns -0 into 0
	}
	return key.MAC(message)
}

func judgeAll(jobs []judge.Job, tagBits float64, passes func(w schemas.Window, values []float64) bool) error {
	for i := range jobs {
		w := jobs[i].Window
		jobs[i].Result = watermark.Result{Score: 1, FalseAccept: 1}
		if passes(w, w.Samples.Floats(nil)) {
			jobs[i].Result, jobs[i].Clean = watermark.Result{Authentic: true, FalseAccept: math.Exp2(-tagBits)}, w.Samples
		}
	}
	return nil
}

// sideMAC sends a tag beside each window. A frame has no room for it, so the tags
// go by a table: the attacker is taken to pass on the tag of whichever start
// time it claims, which is the best that it can do.
type sideMAC struct {
	mac
	tags map[int64][32]byte
}

func newHMAC(s *scheme, master watermark.MasterKey) protection {
	return sideMAC{newMAC(s, master), map[int64][32]byte{}}
}

func (m sideMAC) seal(w schemas.Window, samples []float64) (schemas.Samples, error) {
	if w.Device == victim && w.Channel == 0 {
		m.tags[w.Start] = m.tag(w, samples)
	}
	return schemas.NewSamples(m.encoding, samples), nil
}

func (m sideMAC) Check(jobs []judge.Job) error {
	return judgeAll(jobs, 256, func(w schemas.Window, values []float64) bool {
		got, want := m.tags[w.Start], m.tag(w, values)
		return hmac.Equal(got[:], want[:])
	})
}

// hiddenBits is the length of a lowBitMAC's tag.
const hiddenBits = 64

// lowBitMAC puts a tag into the lowest bits of a window's first samples.
type lowBitMAC struct{ mac }

func newLowBitMAC(s *scheme, master watermark.MasterKey) protection {
	return lowBitMAC{newMAC(s, master)}
}

// exchange sets the lowest bits of the values, and returns what they were.
func (m lowBitMAC) exchange(values []float64, bits uint64) (was uint64) {
	for i, v := range values[:hiddenBits] {
		bit := bits >> i & 1
		if m.encoding == schemas.Float64 {
			raw := math.Float64bits(v + 0)
			values[i], was = math.Float64frombits(raw&^1|bit), was|raw&1<<i
		} else if low := math.Floor(v) - 2*math.Floor(v/2); !math.IsNaN(low) {
			values[i], was = v-low+float64(bit), was|uint64(low)<<i
		}
	}
	return was
}

func (m lowBitMAC) seal(w schemas.Window, samples []float64) (schemas.Samples, error) {
	m.exchange(samples, 0)
	tag := m.tag(w, samples)
	m.exchange(samples, binary.BigEndian.Uint64(tag[:]))
	return schemas.NewSamples(m.encoding, samples), nil
}

func (m lowBitMAC) Check(jobs []judge.Job) error {
	return judgeAll(jobs, hiddenBits, func(w schemas.Window, values []float64) bool {
		got := m.exchange(values, 0)
		want := m.tag(w, values)
		return got == binary.BigEndian.Uint64(want[:])
	})
}
