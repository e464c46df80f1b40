package cheader

import (
	"fmt"
	"io"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/watermark"
)

// Print writes the header of one of the directory's devices.
func Print(w io.Writer, dir fleetdir.Dir, id string) error {
	f, err := fleet.Load(dir.FleetFile())
	if err != nil {
		return err
	}
	d := f.Device(id)
	// Two markers under one key could use the same start.
	if d != nil && d.Active() && d.Source != fleet.Self {
		return fmt.Errorf(`%s has source %s, so Sigmark marks for it: firmware needs "source: self", and then "sigmark rotate %[1]s"`, id, d.Source)
	}
	text, err := dir.DeviceCredential(f, id)
	if err != nil {
		return err
	}
	key, err := watermark.ParseKey(text)
	if err != nil {
		return fmt.Errorf("%s: %w", dir.CredentialPlace(d), err)
	}
	settings, err := New(d, key)
	if err != nil {
		return err
	}
	return settings.Write(w, f.Partitions)
}
