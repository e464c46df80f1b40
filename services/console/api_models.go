package console

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/scheme/training"
)

type classSummary struct {
	Name    string `json:"class"`
	Current uint32 `json:"current"`
}

// listedClasses bounds a reply, since by default each lstm device is a class.
const listedClasses = 500

// modelsView lists the classes, of very many those with a history first, and has
// the history of the one in the query, or else of the first.
type modelsView struct {
	Classes []classSummary    `json:"classes"`
	Shown   *modelstore.Class `json:"shown"`
}

// knownClasses holds for as long as the fleet and the store's revision do.
type knownClasses struct {
	fleet    *fleet.Fleet
	revision uint64
	list     []modelstore.Class
}

func (s *server) readClasses(r *http.Request) ([]modelstore.Class, error) {
	known, err := s.classes.get(2*time.Second, func() (now knownClasses, err error) {
		now.fleet = s.env.Fleet.Current()
		if now.revision, err = s.models.Revision(r.Context()); err != nil {
			return now, err
		}
		if old := s.classes.value; old.fleet == now.fleet && old.revision == now.revision {
			return old, nil
		}
		if now.list, err = s.models.Classes(r.Context()); len(now.list) > listedClasses {
			slices.SortStableFunc(now.list, func(a, b modelstore.Class) int { return min(1, len(b.Events)) - min(1, len(a.Events)) })
		}
		return now, err
	})
	return known.list, err
}

func (s *server) getModels(r *http.Request) (modelsView, error) {
	classes, err := s.readClasses(r)
	view := modelsView{Classes: []classSummary{}}
	for _, c := range classes[:min(len(classes), listedClasses)] {
		view.Classes = append(view.Classes, classSummary{c.Name, c.Current})
	}
	if name := r.URL.Query().Get("class"); len(classes) > 0 {
		i := max(0, slices.IndexFunc(classes, func(c modelstore.Class) bool { return c.Name == name }))
		if view.Shown = &classes[i]; i >= listedClasses {
			view.Classes = append(view.Classes, classSummary{name, classes[i].Current})
		}
	}
	return view, err
}

func (s *server) getCurve(r *http.Request) ([]training.Point, error) {
	classes, err := s.readClasses(r)
	if err != nil {
		return nil, err
	}
	version, err := strconv.ParseUint(r.PathValue("version"), 10, 32)
	i := slices.IndexFunc(classes, func(c modelstore.Class) bool { return c.Name == r.PathValue("class") })
	if err != nil || i < 0 || classes[i].Entry(uint32(version)) == nil {
		return nil, notFound("model", r.PathValue("class")+" "+r.PathValue("version"))
	}
	_, curve, err := s.models.Load(r.Context(), classes[i], uint32(version))
	return append([]training.Point{}, curve...), err
}
