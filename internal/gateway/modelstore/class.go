// Package modelstore keeps the lstm models of a running fleet in JetStream.
//
// Each class of devices has a signed entry in a key-value bucket, which lists its
// models by digest and says which is current. The models themselves are signed
// objects whose names contain that digest, so none is ever replaced.
//
// A verifier accepts every listed version, and version 0. That gives an attacker
// nothing: a mark is keyed to its model, and the bound on a guess holds for any
// weights. It means that no switch, rollback, restart or lag causes a false alarm.
package modelstore

import (
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/scheme/training"
)

const (
	// A class keeps its keptModels newest models, and any other until it has been
	// out of use for retention, which is how far a verifier may lag.
	keptModels = 8
	retention  = 7 * 24 * time.Hour
	maxModels  = 64
	maxEvents  = 32
)

// Class is the state of one class of devices. Its zero value is on version 0.
type Class struct {
	Name    string `json:"class"`
	Current uint32 `json:"current"`
	// Held is set by a rollback. Scheduled training leaves the class alone until
	// a training that the operator asked for promotes a model.
	Held   bool    `json:"held"`
	Models []Entry `json:"models"` // oldest first
	Events []Event `json:"events"` // oldest first
	// Serial grows with every change, so that an old entry cannot be played again.
	Serial int64 `json:"serial"`
}

// Entry describes a model that was promoted.
type Entry struct {
	Version  uint32    `json:"version"`
	Digest   string    `json:"digest"` // SHA-256 of the stored object, in hex
	Promoted time.Time `json:"promoted"`
	Retired  time.Time `json:"retired,omitzero"`
	// Imported is set for a model that was trained elsewhere. It has had no contest.
	Imported bool `json:"imported,omitempty"`
	Contest
}

// Contest is how a candidate fared against the model of the day, on windows that were held out.
type Contest struct {
	TrainedOn  int            `json:"trained_on"` // windows
	HeldOut    int            `json:"held_out"`   // windows, all later than those
	Score      training.Score `json:"score"`
	Rival      uint32         `json:"rival"` // the version that was current
	RivalScore training.Score `json:"rival_score"`
	Path       training.Path  `json:"path,omitzero"`
	Decided    string         `json:"decided,omitempty"` // what the candidate won or lost by
}

// EventKind says what happened to a class.
type EventKind string

// The kinds of event.
const (
	Promoted   EventKind = "promoted"
	Rejected   EventKind = "rejected" // a candidate was no better
	Imported   EventKind = "imported"
	RolledBack EventKind = "rolled-back"
)

// Event is one step in a class's history.
type Event struct {
	Time    time.Time `json:"time"`
	Kind    EventKind `json:"kind"`
	From    uint32    `json:"from"`
	To      uint32    `json:"to"`
	Contest *Contest  `json:"contest,omitempty"`
}

// Entry returns the listed model with that version, or nil.
func (c *Class) Entry(version uint32) *Entry {
	for i := range c.Models {
		if c.Models[i].Version == version {
			return &c.Models[i]
		}
	}
	return nil
}

// NextVersion returns the version of the next model. The newest is always listed, so none is used twice.
func (c *Class) NextVersion() uint32 {
	if len(c.Models) == 0 {
		return 1
	}
	return c.Models[len(c.Models)-1].Version + 1
}

// Previous returns the newest listed version before the current one, or 0.
func (c *Class) Previous() (version uint32) {
	for _, e := range c.Models {
		if e.Version < c.Current {
			version = e.Version
		}
	}
	return version
}

// record notes an event, and makes its To current.
func (c *Class) record(kind EventKind, to uint32, contest *Contest, now time.Time) {
	c.Events = append(c.Events[max(0, len(c.Events)+1-maxEvents):], Event{now, kind, c.Current, to, contest})
	if e := c.Entry(c.Current); e != nil {
		e.Retired = now
	}
	if e := c.Entry(to); e != nil {
		e.Retired = time.Time{}
	}
	c.Current = to
}

// promote lists a model and makes it current. It returns the models that are no longer listed.
func (c *Class) promote(e Entry) (dropped []Entry, err error) {
	if e.Rival != c.Current || e.Version != c.NextVersion() {
		return nil, fmt.Errorf("class %s changed during the training, and is now on version %d", c.Name, c.Current)
	}
	c.Models, c.Held = append(c.Models, e), false
	if e.Imported {
		c.record(Imported, e.Version, nil, e.Promoted)
	} else {
		c.record(Promoted, e.Version, &e.Contest, e.Promoted)
	}
	newest := c.Models[max(0, len(c.Models)-keptModels)].Version
	c.Models = slices.DeleteFunc(c.Models, func(old Entry) bool {
		drop := old.Version < newest && e.Promoted.Sub(old.Retired) > retention
		if drop {
			dropped = append(dropped, old)
		}
		return drop
	})
	if len(c.Models) > maxModels {
		return nil, fmt.Errorf("class %s has had %d models in use within %v: train less often", c.Name, maxModels, retention)
	}
	return dropped, nil
}
