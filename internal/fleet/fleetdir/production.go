package fleetdir

import (
	"os"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

// RetireSimulated revokes every simulated device, and returns their ids. Their
// entries stay, so that the windows still on their way raise no alarm; a call an
// hour or more later removes them.
func (d Dir) RetireSimulated(now time.Time) (revoked []string, err error) {
	err = d.locked(func() error {
		before, err := fleet.Load(d.FleetFile())
		if err != nil {
			return err
		}
		text, err := os.ReadFile(d.FleetFile())
		if err != nil {
			return err
		}
		revoke, remove := map[string]bool{}, map[string]bool{}
		for _, device := range before.Devices {
			switch {
			case device.Source != fleet.Generator && device.Source != fleet.Playback:
			case device.Active():
				revoke[device.ID], revoked = true, append(revoked, device.ID)
			case now.Sub(device.Revoked) >= time.Hour:
				remove[device.ID] = true
			}
		}
		if len(revoke)+len(remove) == 0 {
			return nil
		}
		if text, err = fleet.Retire(text, revoke, remove, now); err != nil {
			return err
		}
		return d.succeed(before, text)
	})
	return revoked, err
}
