package fleetdir

import (
	"errors"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

// RetireSimulated revokes every simulated device, and returns their ids. Their
// entries stay, so that the windows still on their way raise no alarm; a call an
// hour or more later removes them.
func (d Dir) RetireSimulated(now time.Time) (revoked []string, err error) {
	errUnchanged := errors.New("nothing to retire")
	err = Operator{Dir: d}.edit(func(editor *fleet.Editor, _ keyVersions) error {
		outcome := errUnchanged
		for _, device := range editor.Before.Devices {
			switch {
			case device.Source != fleet.Generator && device.Source != fleet.Playback:
				continue
			case device.Active():
				device.Revoked, revoked = now.UTC().Truncate(time.Second), append(revoked, device.ID)
				outcome = editor.Set(device)
			case now.Sub(device.Revoked) >= time.Hour:
				outcome = editor.Remove(device.ID)
			default:
				continue
			}
			if outcome != nil {
				break
			}
		}
		return outcome
	})
	if errors.Is(err, errUnchanged) {
		return nil, nil
	}
	return revoked, err
}
