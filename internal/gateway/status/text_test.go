package status_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/schemas"
)

func TestTheTextDoesNotGrowWithTheFleet(t *testing.T) {
	var s status.Status
	for i := range 5000 {
		id := "d" + strconv.Itoa(i)
		s.Unheard, s.Models, s.Mutes = append(s.Unheard, id), append(s.Models, status.Model{Class: id}), append(s.Mutes, incident.Mute{Device: id})
		for _, kind := range []schemas.AlarmKind{schemas.AlarmForged, schemas.AlarmSilent, schemas.AlarmMalformed} {
			s.OpenIncidents = append(s.OpenIncidents, schemas.AlarmData{Device: id, Kind: kind, Severity: kind.Severity()})
		}
	}
	var text strings.Builder
	if err := s.WriteText(&text); err != nil || text.Len() > 20_000 || !strings.Contains(text.String(), "and 4900 more") {
		t.Errorf("%d bytes, %v", text.Len(), err)
	}
}
