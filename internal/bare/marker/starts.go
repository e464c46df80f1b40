package marker

import (
	"errors"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	"github.com/sigmark/sigmark/internal/bare/start"
)

const (
	// Each lease is twice as long as the last, from firstLease to usualLease
	// seconds: a marker that keeps crashing takes little, and a steady one seldom
	// writes. Only a backlog, which uses one up within hurry, gets more.
	firstLease   = 4
	usualLease   = 64
	longestLease = 1 << 24
	hurry        = time.Second
	// maxLeases is how many are kept, for channels that lag behind the others.
	maxLeases = 4
)

// Lanes reserves eras durably; see [lanes.File].
type Lanes interface {
	Reserve(from, to int64) (lanes.Lease, error)
	Release(unused lanes.Lease) error
}

// count numbers a channel's windows.
type count struct {
	Windows  int64
	Unbroken bool // the last window followed on without unmarked samples

	lease  *lease // of the last window
	era    int64
	within int // the windows of that era so far
}

type lease struct {
	lanes.Lease
	used map[*count]int64 // each channel's latest era
}

// starts hands out starts that have never been used.
type starts struct {
	lanes  Lanes
	era    time.Duration
	leases []*lease
	length int64 // of the last one, as asked for
	asked  time.Time

	refusal    error // to the last request, which was for refusedEra
	refusedEra int64
}

// next returns the start of a channel's next window, whose first sample has the given time.
func (s *starts) next(c *count, first int64, now time.Time) (int64, error) {
	era := start.Era(first, s.era)
	if c.lease == nil || c.era != era || c.within >= start.Positions-start.Counts {
		l, err := s.leaseFor(c, era, now)
		if err != nil {
			return 0, err
		}
		c.lease, c.era, c.within, l.used[c] = l, era, 0, era
	}
	value := start.Of(era, c.lease.Lane, c.within, c.Windows, !c.Unbroken).Value()
	c.Windows, c.within, c.Unbroken = c.Windows+1, c.within+1, true
	return value, nil
}

// leaseFor returns a lease in which the channel has not come to an era yet.
func (s *starts) leaseFor(c *count, era int64, now time.Time) (*lease, error) {
	for _, l := range slices.Backward(s.leases) {
		if last, used := l.used[c]; l.From <= era && era < l.To && (!used || last < era) {
			return l, nil
		}
	}
	hurried := now.Sub(s.asked).Abs() < hurry
	if s.refusal != nil && s.refusedEra == era && hurried {
		return nil, s.refusal
	}
	if n := len(s.leases); hurried && n > 0 && era >= s.leases[n-1].To {
		s.length = min(max(2*s.length, int64(s.era/time.Second)), longestLease)
	} else {
		s.length = min(max(2*s.length, firstLease), usualLease)
	}
	s.asked = now
	reserved, err := s.lanes.Reserve(era, era+s.length)
	if s.refusal, s.refusedEra = err, era; err != nil {
		return nil, err
	}
	if len(s.leases) == maxLeases {
		s.leases = slices.Delete(s.leases, 0, 1)
	}
	s.leases = append(s.leases, &lease{reserved, map[*count]int64{}})
	return s.leases[len(s.leases)-1], nil
}

// release frees the eras of each lease that no channel has come to.
func (s *starts) release() (err error) {
	for _, l := range s.leases {
		unused := l.Lease
		for _, era := range l.used {
			unused.From = max(unused.From, era+1)
		}
		if unused.From < unused.To {
			err = errors.Join(err, s.lanes.Release(unused))
		}
	}
	s.leases = nil
	return err
}
