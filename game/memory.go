package game

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
)

// memory is all that a planner has learned, keyed by device ID.
type memory struct {
	strategy Strategy
	maxBlind int
	rounds   int
	devices  []Device // only the IDs count
	records  []record
	net      *qnet
}

func (p *Planner) memory() *memory {
	m := &memory{strategy: p.config.Strategy, maxBlind: p.config.MaxBlind, rounds: p.rounds, devices: p.devices, records: p.records}
	if p.learner != nil {
		m.net = p.learner.net
	}
	return m
}

// adopt starts on a new board with what applies of m.
func (p *Planner) adopt(b *board, m *memory) error {
	if m.strategy != b.config.Strategy {
		m = &memory{}
	}
	learner, err := p.learnerFor(b, m.net)
	if err != nil {
		return err
	}
	records, find := make([]record, len(b.devices)), m.finder()
	var fresh []int
	known := false
	for i, d := range b.devices {
		r, ok := find(i, d.ID)
		known = known || ok
		if b.config.Strategy != Adaptive {
			if !ok {
				r = record{belief: float64(b.config.Taps) / float64(len(records)), covered: b.config.Budget}
			}
		} else if due := int(r.due) + b.config.MaxBlind - m.maxBlind; !ok || due < 1 && r.due >= 1 {
			fresh = append(fresh, i) // new, or caught out by a tighter floor
		} else {
			r.due = int32(max(due, -largestMaxBlind))
		}
		records[i] = r
	}
	if len(fresh) > 0 {
		b.stagger(records, fresh)
	}
	p.board, p.records, p.rounds, p.learner = b, records, m.rounds, learner
	if !known && b.config.Strategy == Fictitious {
		p.rounds = 0
	}
	p.next, p.optimum, p.calm = nil, -1, false
	return nil
}

func (p *Planner) learnerFor(b *board, net *qnet) (*learner, error) {
	if b.config.Strategy != DRL {
		return nil, nil
	}
	if p.learner != nil && p.learner.net == net {
		return p.learner, nil
	}
	d, err := newDice(p.random)
	if err != nil {
		return nil, err
	}
	if net == nil {
		net = newQnet(d)
	}
	return newLearner(net, d), nil
}

// finder looks up records, and indexes them only if some device has moved.
func (m *memory) finder() func(position int, id string) (record, bool) {
	var index map[string]int
	return func(position int, id string) (record, bool) {
		if position < len(m.devices) && m.devices[position].ID == id {
			return m.records[position], true
		}
		if index == nil {
			index = make(map[string]int, len(m.devices))
			for i, d := range m.devices {
				index[d.ID] = i
			}
		}
		if i, ok := index[id]; ok {
			return m.records[i], true
		}
		return record{}, false
	}
}

// Saved state is little-endian:
//
//	"SGMP", version (1 byte), strategy (1), max_blind (4), rounds (4), devices (4)
//	each device: length of its ID (4), the ID, due (4), belief (8), share (8), seen (1), attacked (1)
//	for DRL, the LSTM and the dense layer
//	CRC-32 (IEEE) of all the above (4)
//
// The share is Adaptive's reach, and the other strategies' covered. A release that
// learns no reach writes 0 there for Adaptive, and ignores what it reads.
const (
	stateMagic   = "SGMP"
	stateVersion = 1
	headerSize   = len(stateMagic) + 14
	recordSize   = 22
)

var le = binary.LittleEndian

func (r *record) share(s Strategy) *float64 {
	if s == Adaptive {
		return &r.reach
	}
	return &r.covered
}

// Save returns the planner's deadlines, beliefs, averages and network weights,
// but not DRL's replay memory. It tells which devices were checked last, so it
// is as secret as a plan. Later releases read it.
func (p *Planner) Save() []byte {
	b := make([]byte, 0, headerSize+len(p.records)*(4+recordSize+len(p.devices[0].ID)))
	b = append(append(b, stateMagic...), stateVersion, byte(p.config.Strategy))
	for _, n := range [...]int{p.config.MaxBlind, p.rounds, len(p.records)} {
		b = le.AppendUint32(b, uint32(n))
	}
	for i, r := range p.records {
		b = append(le.AppendUint32(b, uint32(len(p.devices[i].ID))), p.devices[i].ID...)
		b = le.AppendUint32(b, uint32(r.due))
		b = le.AppendUint64(le.AppendUint64(b, math.Float64bits(r.belief)), math.Float64bits(*r.share(p.config.Strategy)))
		b = append(b, r.seen, r.attacked)
	}
	if p.learner != nil {
		b = p.learner.net.append(b)
	}
	return le.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// Restore replaces what the planner has learned by what Save returned. The
// fleet and the configuration may have changed since, as in Update. After an
// error the planner is as it was.
func (p *Planner) Restore(state []byte) error {
	m, err := parseMemory(state)
	if err != nil {
		return fmt.Errorf("the planner's saved state is not usable: %w", err)
	}
	return p.adopt(p.board, m)
}

func parseMemory(b []byte) (*memory, error) {
	if len(b) < headerSize+4 || string(b[:len(stateMagic)]) != stateMagic {
		return nil, errors.New("it does not start with a planner's header")
	}
	if b[4] != stateVersion {
		return nil, fmt.Errorf("it has version %d, and this release reads version %d", b[4], stateVersion)
	}
	b, sum := b[:len(b)-4], le.Uint32(b[len(b)-4:])
	if crc32.ChecksumIEEE(b) != sum {
		return nil, errors.New("its checksum is wrong")
	}
	m := &memory{strategy: Strategy(b[5]), maxBlind: int(int32(le.Uint32(b[6:]))), rounds: int(int32(le.Uint32(b[10:])))}
	count, b := uint64(le.Uint32(b[14:])), b[headerSize:]
	if m.maxBlind < 0 || m.rounds < 0 || m.rounds > 1<<30 || count > uint64(len(b)/(4+recordSize)) {
		return nil, errors.New("its header is out of range")
	}
	m.devices, m.records = make([]Device, count), make([]record, count)
	for i := range m.records {
		if len(b) < 4 || uint64(len(b)) < 4+uint64(le.Uint32(b))+recordSize {
			return nil, errors.New("it is cut short")
		}
		end := 4 + int(le.Uint32(b))
		m.devices[i].ID, b = string(b[4:end]), b[end:]
		r := record{due: int32(le.Uint32(b)), belief: math.Float64frombits(le.Uint64(b[4:])), seen: b[20], attacked: b[21]}
		share := math.Float64frombits(le.Uint64(b[12:]))
		*r.share(m.strategy) = share
		if !(r.belief >= 0 && r.belief <= 1 && share >= 0 && share <= 1) || int(r.due) > m.maxBlind {
			return nil, fmt.Errorf("the record of device %q is out of range", m.devices[i].ID)
		}
		m.records[i], b = r, b[recordSize:]
	}
	var err error
	if m.strategy == DRL {
		m.net, err = parseQnet(b)
	} else if len(b) > 0 {
		err = errors.New("it has bytes left over")
	}
	return m, err
}
