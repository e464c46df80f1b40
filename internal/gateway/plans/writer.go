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
	digest string
	ids    []byte // compressed
	zlib   *zlib.Writer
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

// Draw is a set and its coverage, ready for the messages of any number of plans.
type Draw struct {
	// For one message.
	devices  []string
	coverage map[string]float64
	// For parts.
	set, chances []byte
	skipped      int
}

// Pack takes a set and its coverage, in the order of the devices.
func (w *Writer) Pack(checked []bool, coverage []float64) Draw {
	if !w.InParts() {
		draw := Draw{devices: []string{}, coverage: make(map[string]float64, len(w.devices))}
		for i, d := range w.devices {
			// Four decimals keep the plan within one message.
			if draw.coverage[d.ID] = math.Round(coverage[i]*certain) / certain; checked[i] {
				draw.devices = append(draw.devices, d.ID)
			}
		}
		return draw
	}
	set, chances, skipped := make([]byte, (len(checked)+7)/8), make([]byte, 2*len(checked)), len(checked)
	for i, in := range checked {
		binary.LittleEndian.PutUint16(chances[2*i:], uint16(coverage[i]*certain+0.5))
		var bit byte // set without a branch, which could not be foreseen
		if in {
			bit = 1
		}
		set[i/8] |= bit << (i % 8)
		skipped -= int(bit)
	}
	return Draw{set: w.deflate(set), chances: w.deflate(chances), skipped: skipped}
}

// Messages returns a plan's messages. plan lacks only its version and what draw gives.
func (w *Writer) Messages(plan schemas.Plan, draw Draw, tail Tail) ([][]byte, error) {
	if !w.InParts() {
		plan.Version, plan.Devices, plan.Coverage = schemas.PlanVersion, draw.devices, draw.coverage
		data, err := json.Marshal(plan)
		return [][]byte{data}, err
	}
	part := schemas.PlanPart{
		Version: schemas.PlanPartVersion, Epoch: plan.Epoch, From: plan.From, Until: plan.Until, Strategy: plan.Strategy, Budget: plan.Budget, Spent: plan.Spent,
		WorstCaseLoss: plan.WorstCaseLoss, OptimumLoss: plan.OptimumLoss, Taps: plan.Taps, MaxBlind: plan.MaxBlind, Overdue: plan.Overdue,
		Size: len(w.devices), Skipped: draw.skipped, Roster: w.digest,
	}
	ids, set, chances := w.ids, draw.set, draw.chances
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

func (w *Writer) deflate(data []byte) []byte {
	var packed bytes.Buffer
	w.zlib.Reset(&packed)
	_, _ = w.zlib.Write(data) // a buffer takes everything
	_ = w.zlib.Close()
	return packed.Bytes()
}
