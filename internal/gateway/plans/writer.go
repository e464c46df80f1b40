package plans

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"encoding/json"
	"math"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// A schemas.Plan names each device twice, and must fit one message.
	planBytesPerDevice = 14
	maxPlanBytes       = 900_000
	// partBytes grow by a third as JSON.
	partBytes = 600_000

	// The ids are sent again after so many plans or bytes. That keeps them in
	// the stream, and bounds what a reader that starts must go back over.
	relistPlans = 100
	relistBytes = 12 << 20
)

// Writer makes the messages of a fleet's plans.
type Writer struct {
	devices []game.Device
	// The rest is for a fleet whose plans come in parts.
	digest       string
	ids          []byte // compressed
	set, chances packer
	zlib         *zlib.Writer
}

// NewWriter returns a writer for the devices, in the order of the game's.
func NewWriter(devices []game.Device) *Writer {
	w, idBytes := &Writer{devices: devices}, 0
	for _, d := range devices {
		idBytes += len(d.ID)
	}
	if 2*idBytes+planBytesPerDevice*len(devices) <= maxPlanBytes {
		return w
	}
	list := make([]byte, 0, idBytes+len(devices))
	for _, d := range devices {
		list = append(append(list, d.ID...), '\n')
	}
	w.zlib, _ = zlib.NewWriterLevel(nil, zlib.BestSpeed) // the level is valid
	w.digest, w.ids = digestOf(list), w.deflate(list)
	return w
}

// InParts reports whether the fleet is too large for a [schemas.Plan].
func (w *Writer) InParts() bool { return w.ids != nil }

// Tail is the end of the stream, which a plan's messages are to follow.
type Tail struct {
	Read        *Joiner // it has had every part since the last ids
	First, Last uint64  // the sequences that the stream holds
}

// Messages returns a plan's messages. plan lacks only what the set and the coverage give.
func (w *Writer) Messages(plan schemas.Plan, checked []bool, coverage []float64, tail Tail) ([][]byte, error) {
	if !w.InParts() {
		data, err := json.Marshal(w.whole(plan, checked, coverage))
		return [][]byte{data}, err
	}
	part := schemas.PlanPart{
		Version: schemas.PlanPartVersion, Epoch: plan.Epoch, From: plan.From, Until: plan.Until, Strategy: plan.Strategy, Budget: plan.Budget, Spent: plan.Spent,
		WorstCaseLoss: plan.WorstCaseLoss, OptimumLoss: plan.OptimumLoss, Taps: plan.Taps, MaxBlind: plan.MaxBlind, Overdue: plan.Overdue,
		Size: len(w.devices), Roster: w.digest,
	}
	rawSet, rawChances := w.set.blank((len(checked)+7)/8), w.chances.blank(2*len(checked))
	for i, in := range checked {
		if binary.LittleEndian.PutUint16(rawChances[2*i:], uint16(coverage[i]*certain+0.5)); in {
			rawSet[i/8] |= 1 << (i % 8)
		} else {
			part.Skipped++
		}
	}
	ids, set, chances := w.ids, w.set.pack(w), w.chances.pack(w)
	if j := tail.Read; j.roster != nil && j.roster.digest == w.digest && j.listed >= tail.First && j.listed <= tail.Last &&
		j.plansSince < relistPlans && j.bytesSince < relistBytes {
		ids, part.Back = nil, tail.Last+1-j.listed
	}
	part.Parts = (len(ids) + len(set) + len(chances) + partBytes - 1) / partBytes
	var messages [][]byte
	for ; part.Part < part.Parts; part.Part, part.Back = part.Part+1, part.Back+1 {
		room := partBytes
		take := func(from *[]byte) (taken []byte) {
			n := min(room, len(*from))
			taken, *from, room = (*from)[:n], (*from)[n:], room-n
			return taken
		}
		part.IDs, part.Set, part.Chances = take(&ids), take(&set), take(&chances)
		data, err := json.Marshal(part)
		if err != nil {
			return nil, err
		}
		messages = append(messages, data)
	}
	return messages, nil
}

func (w *Writer) whole(plan schemas.Plan, checked []bool, coverage []float64) schemas.Plan {
	plan.Version, plan.Devices, plan.Coverage = schemas.PlanVersion, []string{}, make(map[string]float64, len(w.devices))
	for i, d := range w.devices {
		// Four decimals keep the plan within one message.
		if plan.Coverage[d.ID] = math.Round(coverage[i]*certain) / certain; checked[i] {
			plan.Devices = append(plan.Devices, d.ID)
		}
	}
	return plan
}

func (w *Writer) deflate(data []byte) []byte {
	var packed bytes.Buffer
	w.zlib.Reset(&packed)
	_, _ = w.zlib.Write(data) // a buffer takes everything
	_ = w.zlib.Close()
	return packed.Bytes()
}

// packer compresses what is written into its blank, unless that is as it was the last time.
type packer struct{ next, last, packed []byte }

func (p *packer) blank(size int) []byte {
	p.next = append(p.next[:0], make([]byte, size)...)
	return p.next
}

func (p *packer) pack(w *Writer) []byte {
	if !bytes.Equal(p.next, p.last) {
		p.packed, p.last, p.next = w.deflate(p.next), p.next, p.last
	}
	return p.packed
}
