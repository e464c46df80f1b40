package console

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/scheme/training"
)

type classSummary struct {
	Name    string `json:"class"`
	Current uint32 `json:"current"`
}

// modelsView lists the classes, and has the history of the one in the query, or else of the first.
type modelsView struct {
	Classes []classSummary    `json:"classes"`
	Shown   *modelstore.Class `json:"shown"`
}

func (s *server) readClasses(r *http.Request) ([]modelstore.Class, error) {
	return s.classes.get(2*time.Second, func() ([]modelstore.Class, error) { return s.models.Classes(r.Context()) })
}

func (s *server) getModels(r *http.Request) (modelsView, error) {
	classes, err := s.readClasses(r)
	view := modelsView{Classes: []classSummary{}}
	for i, c := range classes {
		if view.Classes = append(view.Classes, classSummary{c.Name, c.Current}); i == 0 || c.Name == r.URL.Query().Get("class") {
			view.Shown = &classes[i]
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
