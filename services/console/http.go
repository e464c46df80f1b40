package console

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
)

//go:embed page
var page embed.FS

// The host's table of types may be wrong, and a browser runs no module that is not typed as one.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml",
}

const (
	// answerTime bounds the work for one request.
	answerTime = 20 * time.Second
	// maxBody has room for the longest note.
	maxBody = 4*incident.MaxNote + 512
)

// routes serves the page and its API. The API belongs to the page, and changes with it.
func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		// The page holds no secret. Without a token it uses the one that it has kept, or asks for it.
		status := http.StatusOK
		if !s.guard.admits(r) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			status = http.StatusUnauthorized
		}
		serveFile(w, "index.html", status)
	})
	mux.HandleFunc("GET /page/{name}", func(w http.ResponseWriter, r *http.Request) { serveFile(w, r.PathValue("name"), http.StatusOK) })
	mux.Handle("GET /api/state", answer(s.getState))
	mux.Handle("GET /api/devices", answer(s.getRoster))
	mux.Handle("GET /api/devices/{id}", answer(s.getDevice))
	mux.Handle("GET /api/devices/{id}/trace", answer(s.getTrace))
	mux.Handle("GET /api/incidents", answer(s.getIncidents))
	mux.Handle("GET /api/incidents/{id}", answer(s.getIncident))
	mux.HandleFunc("GET /api/incidents/{id}/evidence", s.getEvidence)
	mux.Handle("POST /api/incidents/{id}/notes", answer(s.acknowledge))
	mux.Handle("PUT /api/devices/{id}/mute", answer(s.mute))
	mux.Handle("DELETE /api/devices/{id}/mute", answer(s.unmute))
	mux.Handle("GET /api/models", answer(s.getModels))
	mux.Handle("GET /api/models/{class}/{version}", answer(s.getCurve))
	if s.env.Drill {
		mux.Handle("GET /api/drill", answer(s.getScore))
		mux.Handle("GET /api/drill/kinds", answer(getKinds))
		mux.Handle("POST /api/drill/attacks", answer(s.startAttack))
		mux.Handle("DELETE /api/drill/attacks", answer(s.stopAttacks))
	}
	return mux
}

func serveFile(w http.ResponseWriter, name string, status int) {
	data, err := page.ReadFile("page/" + name)
	if err != nil {
		refuse(w, http.StatusNotFound, "the page has no such file")
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	w.WriteHeader(status)
	_, _ = w.Write(data)
}

func refuse(w http.ResponseWriter, status int, why string) { http.Error(w, why, status) }

// refusal is an error that lies with the request. Any other is the pipeline's.
type refusal struct {
	status int
	error
}

func badRequest(err error) error { return refusal{http.StatusBadRequest, err} }

func notFound(what, name string) error {
	return refusal{http.StatusNotFound, fmt.Errorf("the console knows no %s %.80q", what, name)}
}

// answer serves a result as JSON, and an error as text.
func answer[T any](handle func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), answerTime)
		defer cancel()
		r = r.WithContext(ctx)
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		result, err := handle(r)
		var body []byte
		if err == nil {
			body, err = json.Marshal(result)
		}
		if err != nil {
			fail(w, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(body)
	})
}

func fail(w http.ResponseWriter, err error) {
	status := http.StatusServiceUnavailable
	if refused, ok := errors.AsType[refusal](err); ok {
		status = refused.status
	}
	refuse(w, status, err.Error())
}

// readBody decodes a request's JSON, and refuses fields that T lacks.
func readBody[T any](r *http.Request) (body T, err error) {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, badRequest(fmt.Errorf("the request cannot be read: %w", err))
	}
	return body, nil
}

// How many times as long as it took a pass over much of the fleet rests, before it is made again.
const (
	alarmsRest = 10
	searchRest = 500
)

// paced shares a result whose cost grows with the fleet. It is as good as fresh
// where that is small, and never takes more than a set share of a core. The zero value is empty.
type paced[T any] struct {
	mu    sync.Mutex
	value T
	until time.Time
}

// get may call load with the last result, which load may find to be still good.
func (p *paced[T]) get(rest int64, load func(old T) T) T {
	const (
		free    = 2 * time.Millisecond
		longest = 15 * time.Second // a busy machine makes any pass look dear
	)
	p.mu.Lock()
	defer p.mu.Unlock()
	if began := time.Now(); !began.Before(p.until) {
		if p.value = load(p.value); time.Since(began) > free {
			p.until = time.Now().Add(min(time.Duration(rest)*time.Since(began), longest))
		}
	}
	return p.value
}

// cached shares a result among the pages that are open. The zero value is empty.
type cached[T any] struct {
	mu    sync.Mutex
	value T
	made  time.Time
}

func (c *cached[T]) get(maxAge time.Duration, load func() (T, error)) (T, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.made) > maxAge {
		value, err := load()
		if err != nil {
			return value, err
		}
		c.value, c.made = value, time.Now()
	}
	return c.value, nil
}
