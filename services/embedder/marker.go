package embedder

import (
	"fmt"

	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// marker marks the windows of one framed device. It is not safe for concurrent use.
type marker struct {
	keyed
	channels []*marking.Channel
}

func newMarker(d keyed) *marker {
	m := &marker{keyed: d}
	for c := range d.config.Channels {
		m.channels = append(m.channels, marking.NewChannel(d.config, c, d.key.Key))
	}
	return m
}

// mark changes a window's samples, and appends it to marked. One that cannot be marked is counted.
func (e *embedder) mark(marked []schemas.Window, m *marker, w marking.Window) []schemas.Window {
	var model *watermark.Model
	if m.config.Traits().Learns {
		model = e.models.Current(m.config.ModelClass())
	}
	version, err := m.channels[w.Channel].Mark(w.Start, w.Samples, model)
	if err != nil {
		e.metrics.drops.WithLabelValues("unmarkable").Inc()
		e.unprotected(m.config.ID, report.Unmarked, len(w.Samples), fmt.Errorf("channel %d: %w", w.Channel, err))
		return marked
	}
	return append(marked, schemas.Window{
		Device: m.config.ID, Channel: uint16(w.Channel), Start: w.Start, Scheme: uint8(m.config.Scheme),
		KeyVersion: m.key.Version, ModelVersion: version,
		Samples: schemas.NewSamples(m.config.Channels[w.Channel].Encoding, w.Samples),
	})
}
