package console

import (
	"net/http"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
)

const listedAttacks = 50

// scoreView is the scoreboard with only its newest attacks.
type scoreView struct {
	Attacks        []drill.Result `json:"attacks"` // newest first
	Total          int            `json:"total"`
	Running        int            `json:"running"`
	Detected       int            `json:"detected"`
	Missed         int            `json:"missed"`
	Pending        int            `json:"pending"`
	FalseIncidents int            `json:"false_incidents"`
}

func getKinds(*http.Request) ([]attack.Info, error) { return attack.Catalogue(), nil }

func (s *server) getScore(*http.Request) (scoreView, error) {
	board, err := s.score.get(400*time.Millisecond, func() (drill.Scoreboard, error) {
		return s.ledger.Score(s.env.Fleet.Current(), time.Time{}, s.watcher.now()), nil
	})
	view := scoreView{
		Attacks: []drill.Result{}, Total: len(board.Attacks),
		Detected: board.Detected, Missed: board.Missed, Pending: board.Pending, FalseIncidents: len(board.FalseIncidents),
	}
	for _, result := range slices.Backward(board.Attacks) {
		if !result.State.Over() {
			view.Running++
		}
		if len(view.Attacks) < listedAttacks {
			view.Attacks = append(view.Attacks, result)
		}
	}
	return view, err
}

func (s *server) startAttack(r *http.Request) ([]schemas.DrillTruth, error) {
	order, err := readBody[struct {
		Kind   string `json:"kind"`
		Device string `json:"device"`
		ForMS  int64  `json:"for_ms"`
	}](r)
	if err != nil {
		return nil, err
	}
	a := drill.Attack{DrillAttack: schemas.DrillAttack{Kind: order.Kind, Device: order.Device}, For: drill.Millis(order.ForMS)}
	if err := a.Check(s.env.Fleet.Current()); err != nil {
		return nil, badRequest(err)
	}
	s.env.Log.Info("ordering an attack", "kind", a.Kind, "device", a.Device, "for", a.For, "by", r.RemoteAddr)
	return s.drills.Start(r.Context(), a)
}

func (s *server) stopAttacks(r *http.Request) ([]schemas.DrillTruth, error) {
	return s.drills.Stop(r.Context())
}
