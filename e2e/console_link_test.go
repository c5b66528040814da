//go:build unix

package e2e

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// proxyTo stands between the browser and a gateway, and returns its own address.
func proxyTo(t *testing.T, p *process, handle func(w http.ResponseWriter, r *http.Request, gateway http.Handler)) string {
	t.Helper()
	gateway := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: p.http})
	gateway.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(w, r, gateway) }))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return strings.TrimPrefix(server.URL, "http://")
}

// load opens an address as a new page, also where only the fragment differs from the present one.
func (b *chromiumTab) load(address, hash string) {
	b.t.Helper()
	b.leave()
	b.visit(address, hash)
}

// testSignInLink needs a gateway that lets nobody read without a token.
func testSignInLink(t *testing.T, b *chromiumTab, p *process) {
	var requests syncBuffer
	var isCutOff atomic.Bool
	address := proxyTo(t, p, func(w http.ResponseWriter, r *http.Request, gateway http.Handler) {
		_, _ = requests.Write([]byte(r.RequestURI + " " + r.Referer() + "\n"))
		if isCutOff.Load() && r.Header.Get("Authorization") == "Bearer w" {
			_, _ = w.Write([]byte("a proxy's own page"))
			return
		}
		gateway.ServeHTTP(w, r)
	})
	defer b.leave()
	paste := func(token string) { b.eval(`location.hash = ` + jsString("#token="+token)) }
	hasNoTrace := func() {
		t.Helper()
		traces := b.eval(`[location.href, document.title, ...navigation.entries().map(entry => entry.url)].join(' ')`) + requests.String()
		Equal(t, "a token in "+traces, strings.Contains(traces, "token="), false)
	}

	b.load(address, "#token=wr%C3%B6ng")
	b.await("dialog", "does not know the link’s token")
	b.await("main", "Sign in to see this plant")
	hasNoTrace()

	b.eval(`sessionStorage.setItem('hartgate.token', 'of-an-earlier-demo')`)
	b.load(address, "#token=r")
	b.await("#caller", "office")
	b.await(".devices", "PT-001")
	b.awaitExactly("dialog", "")
	hasNoTrace()

	b.goTo("#/events")
	paste("wrong")
	b.await("dialog", "does not know the link’s token", "still signed in as office")
	b.press("dialog button", "Close")
	isCutOff.Store(true)
	paste("w")
	b.await("dialog", "The link could not be checked")
	isCutOff.Store(false)
	b.press("dialog button", "Try again")
	b.press("dialog button", "Stay office")
	b.awaitExactly("dialog", "")
	Equal(t, "the page and the token", b.eval(`[location.hash, sessionStorage.getItem('hartgate.token')]`), "#/events,r")
	hasNoTrace()

	b.load(address, "#token=w")
	b.await("#caller", "office")
	b.press("dialog button", "Sign in as shift-a")
	b.await("#caller", "shift-a")
	hasNoTrace()
}
