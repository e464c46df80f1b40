package console

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
	// requestTime bounds a request from its header to the end of its answer.
	requestTime = 30 * time.Second
)

// guard decides who may ask. The token travels in a header and never in a
// cookie, which a browser would also hand to every other port of the host.
type guard struct {
	token   [sha256.Size]byte
	public  *url.URL
	refused prometheus.Counter
}

func newGuard(token, publicURL string, refused prometheus.Counter) (guard, error) {
	public, err := url.Parse(publicURL)
	return guard{sha256.Sum256([]byte(token)), public, refused}, err
}

// admits reports whether the request carries the token.
func (g guard) admits(r *http.Request) bool {
	token, found := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if !found && r.URL.Path == "/" {
		token = r.URL.Query().Get("token")
	}
	given := sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(given[:], g.token[:]) == 1
}

// knowsHost stops DNS rebinding. That needs a name, so any address is fine, and
// any port, which a tunnel or a container may have changed.
func (g guard) knowsHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	_, err := netip.ParseAddr(host)
	return err == nil || strings.EqualFold(host, "localhost") || host != "" && strings.EqualFold(host, g.public.Hostname())
}

// crossSite reports that another origin made the request. Following a link to
// the page, as from an alert, is allowed: it reads and changes nothing.
func (g guard) crossSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		u, err := url.Parse(origin)
		if err != nil || !strings.EqualFold(u.Host, r.Host) && !strings.EqualFold(origin, g.public.Scheme+"://"+g.public.Host) {
			return true
		}
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "", "same-origin", "none":
		return false
	default:
		return r.Method != http.MethodGet || r.URL.Path != "/" || r.Header.Get("Sec-Fetch-Dest") != "document"
	}
}

// protect refuses foreign hosts and origins, and everything under /api/ that lacks the token.
func (g guard) protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy":      contentPolicy,
			"Cache-Control":                "no-store",
			"Cross-Origin-Opener-Policy":   "same-origin",
			"Cross-Origin-Resource-Policy": "same-origin",
			"Referrer-Policy":              "no-referrer",
			"X-Content-Type-Options":       "nosniff",
		} {
			w.Header().Set(name, value)
		}
		control, deadline := http.NewResponseController(w), time.Now().Add(requestTime)
		_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)
		switch {
		case !g.knowsHost(r.Host):
			refuse(w, http.StatusForbidden, "the console does not go by this host name: set SIGMARK_CONSOLE_URL to the address that you use")
		case g.crossSite(r):
			refuse(w, http.StatusForbidden, "requests from other sites are refused")
		case strings.HasPrefix(r.URL.Path, "/api/") && !g.admits(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			refuse(w, http.StatusUnauthorized, `the token is missing or wrong: "sigmark status" prints a link that has it`)
		default:
			next.ServeHTTP(w, r)
			return
		}
		g.refused.Inc()
	})
}
